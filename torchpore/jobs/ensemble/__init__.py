"""Ensembles: many members from one config, on many processes, tracked and resumable."""
