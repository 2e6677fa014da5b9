"""Derives expectations in closed form, and judges an entry's parts by them."""
