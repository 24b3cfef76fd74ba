"""Reports that are functions of the state's variables."""
