"""Looking up entries and symbols."""
