"""Coarser grids and tiles, for long steps and large scenes."""
