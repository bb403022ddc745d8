"""Seeds, batches, Dask and batch queues."""
