"""A second opinion: a slow interpreter that follows `docs/spec.md` word for word.

It reads the parsed syntax and the records. It uses no typed tree, and nothing of the unfolder, the
exact evaluator or the prover, so that a fault in those cannot blind it.
"""
