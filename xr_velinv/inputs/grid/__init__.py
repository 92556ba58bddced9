"""Where the cells are, and how large."""
