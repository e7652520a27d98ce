"""Fits the judge of changes, on pairs of pictures that are made from the training chips."""
