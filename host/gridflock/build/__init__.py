"""The firmware made ready to run: compiled, linked, or imported in single precision."""
