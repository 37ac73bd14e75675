"""The `nldiff` command. Slow imports wait inside the commands, so that --help is instant."""

from .app import main

__all__ = ["main"]
