"""Finds the small change that gives a formula the values that are wanted of it."""
