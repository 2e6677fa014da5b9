"""Taylor variables and variance estimators, derived from a formula and its design."""
