"""Data in dask partitions. This loads, with dask, on first use."""
