"""From Modelica source to a declared model."""
