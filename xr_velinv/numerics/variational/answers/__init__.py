"""What follows from a posterior: maps, errors, checks and plans."""
