"""Files, names and units, to and from the types that the core works on."""
