"""From users' tables to estimates: one reader per family, one evaluator for all."""
