"""The table of reports, and H and R built from it."""
