"""Paths as one lazy Dataset: netCDF files, passes, rasters, zarr stores and MITgcm run folders."""
