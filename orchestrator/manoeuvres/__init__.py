"""A scenario's reorientation: planned or loaded, played or tracked, and judged."""
