"""Arguments, progress and exit status."""

from fe2fft.cli.commands import main

__all__ = ["main"]
