"""The built-in spec: data only, one folder per family."""
