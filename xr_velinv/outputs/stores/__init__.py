"""Writing a lazy result so that nothing is lost, whatever fails and whenever."""
