"""Generative models of pore space."""
