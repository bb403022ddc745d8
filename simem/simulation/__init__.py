"""Samples from a model. It is not called `simulate`, which would hide that public function."""
