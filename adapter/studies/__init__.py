"""Many events, planned and scored on Dask workers."""
