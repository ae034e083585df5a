"""Fitting, prediction, ensembles and reports."""
