"""What the user's Dataset means: axes, time, units, masks, metrics and observations."""
