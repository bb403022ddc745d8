"""A fit: its tables, printing and plots."""
