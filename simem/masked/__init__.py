"""Competing risks with masked causes."""
