"""Expectations in closed form, for all sizes at once."""
