"""Writes an entry as a file of R or Python that does not need estimata."""
