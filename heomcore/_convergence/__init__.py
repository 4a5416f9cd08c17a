"""Choosing the baths' expansions and the ADOs for a tolerance, and the error of a choice."""
