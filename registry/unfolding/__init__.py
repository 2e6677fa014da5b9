"""What a formula means in a family: names replaced by definitions, under conditions."""
