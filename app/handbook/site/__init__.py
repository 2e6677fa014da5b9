"""The handbook as a web site."""
