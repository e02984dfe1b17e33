"""The `plutocell` command. Each module in `commands/` is one subcommand."""

from .app import main

__all__ = ["main"]
