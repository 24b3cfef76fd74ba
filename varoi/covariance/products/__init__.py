"""Exact products of a horizontal kernel with fields on a grid."""
