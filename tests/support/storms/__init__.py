"""Seeded storms of faults on the virtual runtime: `python -m tests.support.storms FIRST COUNT`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.storms.draw import draw
from tests.support.storms.play import play
from tests.support.storms.promises import PROMISES


def failure(seed):
    """The first promise that the seed's storm breaks, or None."""
    promise = play
    try:
        storm = draw(seed)
        log = play(storm)
        for promise in PROMISES:
            promise(storm, log)
    except Exception as error:
        replay = f"replay it with: python -m tests.support.storms {seed} 1"
        return f"seed {seed} breaks {promise.__name__}: {error!r:.300}\n  {replay}"
    return None
