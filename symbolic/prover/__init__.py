"""Proofs for every sample size and dimension, by reduction to a normal form."""
