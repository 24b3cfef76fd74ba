"""Where the nodes are, and which cell holds a point."""
