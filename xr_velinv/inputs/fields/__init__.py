"""What lies on the grid: tracers, masks, flags and velocities."""
