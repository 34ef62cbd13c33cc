"""Figures for papers, as PNG, SVG or PDF."""
