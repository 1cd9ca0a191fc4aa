"""pandas, xarray, pandera and Dask: thin layers with no statistics."""
