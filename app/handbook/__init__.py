"""The taxonomy as LaTeX and as a web page."""
