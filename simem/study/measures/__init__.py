"""From shards to the summary."""
