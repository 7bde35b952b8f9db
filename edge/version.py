"""The release number, shared by every package."""

__version__ = "0.3.0"
