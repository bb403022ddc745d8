"""A study file, and the cells and methods that follow from it."""
