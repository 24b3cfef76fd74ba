"""Covariances and observation errors by maximum likelihood."""
