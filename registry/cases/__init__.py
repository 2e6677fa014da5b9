"""Small data sets in exact numbers, on which statements are tested."""
