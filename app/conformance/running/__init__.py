"""Runs a program on data sets, in this process or in another."""
