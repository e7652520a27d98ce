"""What the three papers' methods share, and the default method has no use for."""
