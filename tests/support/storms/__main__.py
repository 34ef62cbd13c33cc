import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.support.storms import verdict

MOST_BY_CHANCE = 0.001  # of the storms

if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    judge = partial(verdict, droop=sys.argv[3:] == ["droop"])
    failed, doubtful = 0, []
    with ProcessPoolExecutor() as pool:
        verdicts = pool.map(judge, range(first, first + count))
        for done, (text, is_doubtful) in enumerate(verdicts, 1):
            failed += bool(text)
            doubtful += [first + done - 1] * is_doubtful
            if text or not done % 500:
                print(text or f"{done} done", flush=True)
    allowed = max(int(MOST_BY_CHANCE * count), 1)
    print(f"{count - failed} passed, {failed} failed")
    print(f"{len(doubtful)} needed a longer calm for noise, and {allowed} may: {doubtful}")
    sys.exit(failed > 0 or len(doubtful) > allowed)
