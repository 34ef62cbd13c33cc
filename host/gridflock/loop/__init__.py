"""The closed loop: plant, readings, nodes, set-points, scan after scan."""
