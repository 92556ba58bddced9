"""What the images are worth, and the clean tracer behind them."""
