"""Reads and checks the spec, and turns its formulas into typed trees."""
