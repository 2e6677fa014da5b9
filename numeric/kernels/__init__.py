"""Fast ways to compute a sum. A property test holds each to the literal definition."""
