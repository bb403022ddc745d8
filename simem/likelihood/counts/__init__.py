"""Likelihoods on sufficient counts, for many replicates at once."""
