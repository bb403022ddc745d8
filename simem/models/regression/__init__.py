"""Normal regression with censored responses."""
