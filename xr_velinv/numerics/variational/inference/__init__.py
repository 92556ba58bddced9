"""The posterior, and the learning of its weights. Nothing here knows a part by name."""
