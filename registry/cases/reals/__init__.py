"""Values that need not be rational, as balls that enclose them."""
