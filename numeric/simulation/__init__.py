"""Monte Carlo studies that evaluate the registry's formulas over batches of replicates."""
