"""A board that has no network."""

import os
from pathlib import Path
from unittest.mock import patch

import gridflock


def write_bundle(config):
    options = gridflock.BoardOptions(board="pico", name="bench", testbed="lab")
    with patch.dict(os.environ, GRIDFLOCK_CONFIG_DIR=config):
        gridflock.bundle("bundle", options)
    return str(Path("bundle").absolute())
