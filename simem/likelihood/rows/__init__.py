"""Likelihoods that need each unit."""
