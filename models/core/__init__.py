"""What every model is written with: the declaration, rotations, frames, time and integration."""
