"""Splines, and sparse least squares on them. Nothing here knows of the ocean."""
