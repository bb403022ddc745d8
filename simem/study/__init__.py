"""The study file, its grid, seeds, execution, store and measures."""
