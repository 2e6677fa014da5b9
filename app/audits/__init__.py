"""The audit: what is wrong in the sources."""
