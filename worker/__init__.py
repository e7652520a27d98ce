"""The service around the detector."""
