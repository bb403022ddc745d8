"""The results folder: its manifest, shards and lock."""
