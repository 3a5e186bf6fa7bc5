"""Expectations, baselines, and checking scenarios against them."""
