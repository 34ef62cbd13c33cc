"""Sparse least squares by QR: within a node, and along the tree."""
