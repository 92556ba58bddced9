"""A stretch of record at once: the fit for real images."""
