"""The formula language: its syntax, its typed trees, and operations on them."""
