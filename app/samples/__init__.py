"""From tables to the values of a design's symbols, for any family."""
