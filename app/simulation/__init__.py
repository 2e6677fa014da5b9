"""Monte Carlo studies, and their stored findings."""
