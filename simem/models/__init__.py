"""Each model: its options, and how it is put together."""
