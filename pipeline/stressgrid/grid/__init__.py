"""The Dask graphs: positions shuffled into account blocks, then margins and stress tiles."""
