"""Solvers that know operators, not weather."""
