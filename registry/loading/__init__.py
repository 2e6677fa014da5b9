"""From spec files to a checked catalogue."""
