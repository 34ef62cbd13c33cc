"""Work that is done once for all of xdist's workers."""

import hashlib
import pickle
import tempfile
from pathlib import Path

import pytest


def folder_once(link, make):
    """The folder that `make` filled, here or in another worker."""
    fcntl = pytest.importorskip("fcntl")
    link.parent.mkdir(parents=True, exist_ok=True)
    with link.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not link.exists():
            folder = Path(tempfile.mkdtemp(prefix=f"{link.name}-", dir=link.parent))
            make(folder)
            link.symlink_to(folder)
    return link.resolve()


def remembered(function, folder):
    """For a function whose result follows from the `repr` of its arguments."""

    def call(*arguments, **keys):
        path = folder / hashlib.sha256(repr((arguments, keys)).encode()).hexdigest()
        if not path.exists():
            result = pickle.dumps(function(*arguments, **keys))
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as beside:
                beside.write(result)
            Path(beside.name).replace(path)
        return pickle.loads(path.read_bytes())

    return call
