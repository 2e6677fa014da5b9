"""The populations and samplers of the papers' simulation studies."""
