"""The two engines: on sufficient counts, and on rows."""
