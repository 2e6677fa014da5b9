"""Formulas as LaTeX, as SymPy, and in the population's own terms."""
