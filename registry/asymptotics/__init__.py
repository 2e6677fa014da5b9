"""What a formula tends to as the sample grows."""
