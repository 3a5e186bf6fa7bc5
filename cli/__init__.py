"""Argument parsing and printing. A command that hands on its `locals()` names its parameters as its function does."""
