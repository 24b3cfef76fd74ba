"""What an analysis can say about itself."""
