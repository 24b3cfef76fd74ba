"""The analysis error: maps of it, and its exact value at a point."""
