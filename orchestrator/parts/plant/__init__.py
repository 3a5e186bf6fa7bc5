"""The spacecraft and its environment: the truth."""
