"""Uncertainty of a fit: covariance, truncated normal, degrees of freedom, tests, bootstrap."""
