"""Random statements, and a comparison of the verifier with the literal interpreter on them."""
