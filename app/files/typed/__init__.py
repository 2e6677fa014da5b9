"""Files whose columns have types. Their libraries are slow to import, so only on use."""
