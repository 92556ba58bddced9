"""When the slices, and their pixels, were seen."""
