"""The long-term evolution of a spin."""
