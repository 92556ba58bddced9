"""Results as CF Datasets, files, figures and text."""
