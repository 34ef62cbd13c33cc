"""Seeded storms of faults on the virtual runtime: `python -m tests.support.storms FIRST COUNT`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.storms.draw import CALM_SCANS, LONG_CALM_SCANS, draw
from tests.support.storms.play import play
from tests.support.storms.promises import OF_THE_END, PROMISES, is_on_its_way


def failure(seed, calm_scans=CALM_SCANS):
    """The first promise that the seed's storm breaks, or None.

    Where the generators are still on their way at the end, that is judged after a longer calm.
    """
    promise = play
    try:
        storm = draw(seed, calm_scans)
        log = play(storm)
        for promise in PROMISES:
            promise(storm, log)
    except Exception as error:
        if promise in OF_THE_END and calm_scans == CALM_SCANS and is_on_its_way(storm, log):
            return failure(seed, LONG_CALM_SCANS)
        replay = f"replay it with: python -m tests.support.storms {seed} 1"
        return f"seed {seed} breaks {promise.__name__}: {error!r:.300}\n  {replay}"
    return None
