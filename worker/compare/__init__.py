"""Compares a later pass with earlier ones, or with a user's layer, and stores what changed.

    sides -> pair -> plan -> examine each part -> assemble -> changes Item

`steps` runs these in order. `stored` defines the format and reads it, without loading GDAL or the
detector.
"""
