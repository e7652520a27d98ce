"""How the weights of the `fused` method are made. See docs/training.md."""
