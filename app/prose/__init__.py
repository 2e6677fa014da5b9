"""Sentences for a statistician, made from the spec and its verdicts."""
