"""The whole-field solver: a Gaussian linear model in splines, weighted by its evidence."""
