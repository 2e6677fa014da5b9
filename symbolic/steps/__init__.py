"""Proofs as chains of steps that a person can follow and cite."""
