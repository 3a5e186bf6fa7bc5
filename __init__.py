"""Co-simulation of a small satellite's attitude on FMUs.

The names in ``__all__`` are the public API. The subpackages are private and may change.
"""

__version__ = "0.1.0"
