"""The command line."""

from surrel.cli.commands import app, main

__all__ = ["app", "main"]
