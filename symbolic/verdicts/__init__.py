"""From a statement to its verdict: trials on data, proofs, and second opinions."""
