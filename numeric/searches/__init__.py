"""Values that are found by iteration: a root, the place of a maximum, and a critical value."""
