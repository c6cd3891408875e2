"""Writing a result to netCDF, Zarr or CSV."""
