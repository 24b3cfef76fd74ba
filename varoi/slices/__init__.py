"""Backgrounds with extra dimensions: in memory, or streamed to a store."""
