"""What follows from any velocity: tracks, stretching, and the flow through a section."""
