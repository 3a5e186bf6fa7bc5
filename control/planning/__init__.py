"""Planning a reorientation, also for an underactuated spacecraft."""
