"""One instant at a time: the fit for a budget that closes."""
