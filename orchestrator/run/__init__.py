"""One run: simulate, judge, write."""
