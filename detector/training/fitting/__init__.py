"""Fitting the networks and the scorer to crops: losses, optimisers and the training loop."""
