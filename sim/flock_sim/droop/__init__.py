"""Grids with no slack, whose generators share the load by droop."""
