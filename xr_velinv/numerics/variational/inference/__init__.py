"""The Gaussian posterior and its hyperparameters. Nothing here knows a term by name."""
