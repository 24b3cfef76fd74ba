"""Checks, comparisons and scores, all built on `Problem`."""
