"""Where an experiment's runs take place: this machine's cores, or a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Generator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from itertools import islice

from gridflock.experiments.trial import FAILED, Outcome, perform
from gridflock.model.errors import SetupError
from gridflock.model.experiment import Trial

Outcomes = Generator[tuple[int, Outcome], None, None]

_CONNECT_S = 10
_WATCH_S = 0.5


def on_this_machine(trials: Mapping[int, Trial], jobs: int) -> Outcomes:
    """Each outcome as it comes, with its trial's number. One job stays in this process."""
    if jobs == 1:
        yield from ((number, perform(trial)) for number, trial in trials.items())
        return
    waiting = dict(trials)
    while waiting:
        try:
            for number, outcome in _in_processes(dict(waiting), jobs):
                del waiting[number]
                yield number, outcome
        except BrokenProcessPool:
            # One of those under way has killed its process. Alone, each shows whether it was that.
            for number in list(islice(waiting, jobs)):
                yield _alone(number, waiting.pop(number), jobs)


def _alone(number: int, trial: Trial, jobs: int) -> tuple[int, Outcome]:
    try:
        (found,) = _in_processes({number: trial}, jobs)
    except BrokenProcessPool:
        return number, {"status": FAILED, "reason": "its process died, as for want of memory"}
    return found


def _in_processes(trials: Mapping[int, Trial], jobs: int) -> Outcomes:
    from joblib import Parallel, delayed

    pool = Parallel(
        jobs,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        initializer=_serve_only,
        initargs=(os.getpid(),),
    )
    outcomes = pool(delayed(_numbered)(number, trial) for number, trial in trials.items())
    try:
        for outcome in outcomes:  # noqa: UP028 (`yield from` would close it, with a warning)
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # of the runs that are given up
            outcomes.close()


def _numbered(number: int, trial: Trial) -> tuple[int, Outcome]:
    return number, perform(trial)


def _serve_only(host: int) -> None:
    """Ctrl-C is for the host, which ends its workers. One that is killed cannot, so they watch."""

    def watch() -> None:
        while os.getppid() == host:
            time.sleep(_WATCH_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # where a launcher may stand between them
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(trials: Mapping[int, Trial], address: str) -> Outcomes:
    """The workers need gridflock, but none of the user's files."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise SetupError("--scheduler needs Dask: pip install 'gridflock[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with closing(client):
        if not client.nthreads():
            raise SetupError(f"the Dask scheduler at {address} has no worker")
        numbers = {client.submit(perform, trial, pure=False): n for n, trial in trials.items()}
        for future in as_completed(numbers, loop=client.loop):
            try:
                yield numbers[future], future.result()
            except Exception as error:
                if type(error).__name__ != "KilledWorker":
                    raise SetupError(f"the Dask cluster cannot do the runs: {error!r}") from None
                yield numbers[future], {"status": FAILED, "reason": "its worker died"}
