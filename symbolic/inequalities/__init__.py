"""Proofs that a normal form is not negative."""
