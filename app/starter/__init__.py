"""A first spec file to start from."""
