"""Generators and estimators: the user's code, its fingerprint, and what it returns."""
