"""Scenes of several parts: searched one part at a time, by one worker or by many."""
