"""Houses and trees painted onto real crops, for what the labelled chips have too few of.

The chips hold some thousands of roofs at half a metre, which a network soon knows by heart. Painted
ones never repeat, and their labels are exact. Lengths here are in crop pixels.
"""
