"""From a Dataset to a grid, levels, times and fields; and back to the user's layout."""
