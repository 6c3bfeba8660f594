"""Sampling on a Dask cluster. A local render never imports this."""
