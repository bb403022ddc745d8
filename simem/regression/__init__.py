"""Normal regression with right-censored responses."""
