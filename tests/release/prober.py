"""The process in which one version runs its probes, so that it loads scipy and the rest once.

It reads a folder's name, makes the call in its call.json, writes result.json and answers with a
line. A probe that fails ends it, and the folder's log says why.
"""

import faulthandler
import json
import os
import sys
from importlib import import_module
from pathlib import Path

_PATIENCE_S = 300


def serve(homes):
    """`homes` maps each package to the folder that it must come from."""
    answers = os.fdopen(os.dup(1), "w")
    for line in sys.stdin:
        os.chdir(line.rstrip("\n"))
        os.environ["GRIDFLOCK_CONFIG_DIR"] = os.path.abspath("config")
        with open("log", "w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        faulthandler.dump_traceback_later(_PATIENCE_S, exit=True)
        module, function, arguments = json.loads(Path("call.json").read_text())
        result = getattr(import_module(module), function)(*arguments)
        faulthandler.cancel_dump_traceback_later()
        _check_homes(homes)
        Path("result.json").write_text(json.dumps(result))
        print(file=answers, flush=True)


def _check_homes(homes):
    for package, home in homes.items():
        found = Path(import_module(package).__file__).parents[1]
        assert found.samefile(home), f"{package} was imported from {found}, not {home}"


if __name__ == "__main__":
    serve(json.loads(sys.argv[1]))
