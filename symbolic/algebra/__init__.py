"""Normal forms: polynomials in atoms, with sums, inverses and roots."""
