"""Taylor variables, variance estimators and limits, derived from a formula and its design."""
