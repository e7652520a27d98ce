"""The files of a result, written a batch at a time so that memory does not grow with the scene."""
