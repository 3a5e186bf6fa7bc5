"""Model-predictive control (MPC) along a plan."""
