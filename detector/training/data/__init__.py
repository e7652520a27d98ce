"""Training data: labelled chips, and the random crops that are cut from them. Needs no torch."""
