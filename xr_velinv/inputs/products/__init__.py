"""What is known of each family of downloads, as tables: its level, flags, bias and layout."""
