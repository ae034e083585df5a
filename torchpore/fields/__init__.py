"""Covariances, Gaussian field generators, marginal maps and thresholds."""
