"""The part of the grid that a node knows, in per unit and radians."""
