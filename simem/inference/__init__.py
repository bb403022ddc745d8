"""What every model shares: the fit, its diagnosis and its uncertainty."""
