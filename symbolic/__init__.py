"""Trees to SymPy and LaTeX; exact evaluation; proofs and counterexamples."""
