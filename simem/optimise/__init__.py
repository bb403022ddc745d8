"""Newton steps, the EM driver and the search from several starts."""
