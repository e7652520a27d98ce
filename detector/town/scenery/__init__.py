"""Things painted onto real ground, for what labelled imagery has too little of.

The labelled chips hold some thousands of roofs at half a metre, which a network soon knows by
heart. Painted ones never repeat, and their labels and heights are exact. Lengths here are in pixels
of half a metre, and tones run from 0 in deep shadow to about 1 on a white roof.
"""
