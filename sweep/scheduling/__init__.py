"""Handing chunks to workers, in this process or on a dask cluster."""
