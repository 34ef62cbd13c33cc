"""The firmware of a grid node. It runs unchanged on MicroPython and CPython."""

VERSION = "0.1.0"
