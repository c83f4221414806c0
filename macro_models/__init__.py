"""Ready-made structures that mesh themselves."""
