"""What is observed: one file for each kind of observation."""
