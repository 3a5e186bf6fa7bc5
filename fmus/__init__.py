"""From a declared model to C to an FMU, and from any FMU to a running instance."""
