"""Censored mixtures."""
