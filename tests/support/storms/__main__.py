import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.storms import failure

if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    failed = 0
    with ProcessPoolExecutor() as pool:
        for done, text in enumerate(pool.map(failure, range(first, first + count)), 1):
            failed += bool(text)
            if text or not done % 500:
                print(text or f"{done} done", flush=True)
    print(f"{count - failed} passed, {failed} failed")
    sys.exit(failed > 0)
