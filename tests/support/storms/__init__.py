"""Seeded storms of faults on the virtual runtime: `python -m tests.support.storms FIRST COUNT`.

With `droop` after that, the grids have no slack.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.storms import droop_promises, promises
from tests.support.storms.draw import CALM_SCANS, LONG_CALM_SCANS, draw
from tests.support.storms.play import play


def failure(seed):
    """The first promise that the seed's storm breaks, or None."""
    return verdict(seed)[0]


def verdict(seed, calm_scans=CALM_SCANS, droop=False):
    """The failure or None, and whether the storm was given the benefit of noise.

    The end is judged after a longer calm where the generators are still on their way, or where
    their goal rests on a few noisy scans.
    """
    promise, kind = play, droop_promises if droop else promises
    try:
        storm = draw(seed, calm_scans, droop)
        log = play(storm)
        for promise in kind.PROMISES:
            promise(storm, log)
    except Exception as error:
        if promise in kind.OF_THE_END and calm_scans == CALM_SCANS:
            is_chance = promises.may_be_chance(storm, promise)
            if is_chance or kind.is_on_its_way(storm, log):
                return verdict(seed, LONG_CALM_SCANS, droop)[0], is_chance
        replay = f"replay it with: python -m tests.support.storms {seed} 1" + " droop" * droop
        return f"seed {seed} breaks {promise.__name__}: {error!r:.300}\n  {replay}", False
    return None, False
