"""Errors, intervals and the diagnosis."""
