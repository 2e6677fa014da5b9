"""All that knows a built-in family by name: its flags, its reader and its papers' populations."""
