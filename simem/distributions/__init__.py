"""Lifetime families and censoring, shared by the models."""
