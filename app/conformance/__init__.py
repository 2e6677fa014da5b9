"""Holds a program to the exact values of entries, and names what it computes."""
