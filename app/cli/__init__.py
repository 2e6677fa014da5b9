"""The estimata command."""
