"""Trains the model of the `fused` method. Needs the extra `train`; see docs/fine-tuning.md."""
