"""Distributed state estimation and loss minimisation on MicroPython grid nodes."""
