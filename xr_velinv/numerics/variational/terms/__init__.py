"""What is unknown: one file for each physical term."""
