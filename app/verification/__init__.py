"""Verdicts on statements, claims and properties."""
