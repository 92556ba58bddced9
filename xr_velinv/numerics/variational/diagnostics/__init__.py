"""What follows from a fit: its finished maps and their flags."""
