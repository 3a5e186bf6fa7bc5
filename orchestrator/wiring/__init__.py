"""From a scenario's settings to components and links."""
