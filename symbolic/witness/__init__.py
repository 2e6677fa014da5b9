"""The second opinion on large samples: the parsed formula, evaluated on K copies of a population.

K copies have few distinct units, so a sample is a vector of counts, and K = 2**68 costs no more
than K = 10. The witness knows no order of growth and no rule of differentiation. It uses nothing
of unfolding, of the series or of the prover, so that a fault in those cannot blind it.
"""
