"""Increments in, arrays out. Nothing here imports xarray or pandas."""
