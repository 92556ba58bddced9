"""Numerics on float64 (time, y, x) arrays in SI units. Nothing here knows of labels."""
