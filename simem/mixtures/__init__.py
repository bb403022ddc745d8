"""Mixtures of lifetimes under right censoring."""
