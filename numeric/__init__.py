"""Trees to NumPy; properties; simulation."""
