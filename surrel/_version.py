"""The version of surrel."""

__version__ = "0.3.0"
