"""The command line's inputs: netCDF files, zarr stores and MITgcm run folders."""
