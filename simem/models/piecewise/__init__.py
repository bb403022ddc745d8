"""Piecewise-constant hazards with masked causes."""
