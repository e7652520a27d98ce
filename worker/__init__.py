"""The service around the detector. Its interface is the `rooftrace` command and its settings."""

from importlib.metadata import version

__version__ = version("rooftrace")

__all__ = ["__version__"]
