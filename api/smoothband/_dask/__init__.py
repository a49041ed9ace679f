"""Chunked grids and partitioned data. This loads, with dask, on first use."""

from importlib.util import find_spec

if find_spec("dask") is None:
    raise ImportError('chunks= needs dask: install smoothband with its extra, "smoothband[dask]".')
