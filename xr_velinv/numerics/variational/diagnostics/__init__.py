"""What follows from a fit: flags, and plans for a survey."""
