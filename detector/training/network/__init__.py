"""The torch networks, and the weights that were shipped."""
