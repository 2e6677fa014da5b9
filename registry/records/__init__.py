"""The records of a spec file, and the catalogue that holds them."""
