"""Instrument files and tables, read as seed curves."""
