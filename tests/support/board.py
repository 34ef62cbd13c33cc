"""A board on a pty: real MicroPython, with only `machine` and `network` replaced.

The unix port has no raw REPL that survives a reset, so a thread plays that part of the console.
"""

import json
import os
import select
import signal
import subprocess
import threading
import tty
from contextlib import suppress
from pathlib import Path

from tests.support.micropython import micropython

STAND_INS = Path(__file__).parent / "stand_ins"

_SERVER = """
import io, json, sys
scope = {}
while line := sys.stdin.readline():
    failure = io.StringIO()
    try:
        exec(json.loads(line), scope)
    except Exception as error:
        sys.print_exception(error, failure)
    print("\\4" + json.dumps(failure.getvalue()))
"""
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
_PASTE_WINDOW = 2048  # bytes


def _start(folder, *arguments, heap="16m", **streams):
    environment = os.environ | {"MICROPYPATH": f":{STAND_INS}"}
    return subprocess.Popen(
        [*micropython(heap), *arguments],
        cwd=folder,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        **streams,
    )


class Interpreter:
    """MicroPython that runs one piece of code after another, in one scope."""

    def __init__(self, folder, heap="16m"):
        self.process = _start(folder, "-c", _SERVER, heap=heap, text=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def execute(self, code):
        """What it printed, and its traceback if it failed; None for that if it exited."""
        print(json.dumps(code), file=self.process.stdin, flush=True)
        output = ""
        for line in self.process.stdout:
            text, end, failure = line.partition("\4")
            output += text
            if end:
                return output, json.loads(failure)
        return output, None


class Board:
    """`folder` is its flash, `port` its console, and `printed` all that main.py has written.

    Without a `uart`, the console is USB, which loses nothing on its way in.
    """

    def __init__(self, folder, heap="256k", uart=None):
        self.folder = Path(folder, "flash")
        self.folder.mkdir(exist_ok=True)
        self.port = str(Path(folder, "port"))
        self.printed = b""
        self._heap, self._uart = heap, uart
        micropython()  # skips the test now, and not in the thread

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        os.symlink(os.ttyname(self._slave), self.port)
        self.powered = True
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()

    def unplug(self):
        if self.powered:
            self.powered = False
            self._thread.join()
            os.unlink(self.port)
            os.close(self._master)
            os.close(self._slave)

    def write(self, data):
        """As on USB, what nobody reads is lost."""
        with suppress(BlockingIOError):
            os.write(self._master, data)

    def show(self, data):
        self.printed += data
        self.write(data)

    def type(self, data):
        """As another program on the host would."""
        os.write(self._slave, data)

    def _live(self):
        while self.powered:
            reset = self.folder / "was_reset"
            reset.unlink(missing_ok=True)
            if (self.folder / "main.py").exists():
                self._run_main()
            if not reset.exists():
                self._prompt()

    def _typed(self, *others):
        ready = select.select([self._master, *others], [], [], 0.05)[0]
        return os.read(self._master, 65536) if self._master in ready else b"", ready

    def _run_main(self):
        files = ("-c", "import boot, main") if (self.folder / "boot.py").exists() else ("main.py",)
        with _start(self.folder, *files, heap=self._heap, bufsize=0) as main:
            if self._uart:
                self._uart.carry(self, self._master, main)
                return
            while self.powered:
                typed, ready = self._typed(main.stdout)
                if b"\3" in typed:
                    main.send_signal(signal.SIGINT)
                elif typed:
                    with suppress(BrokenPipeError):
                        main.stdin.write(typed)
                if main.stdout in ready:
                    if not (data := main.stdout.read(65536)):
                        return
                    self.show(data)
            main.kill()

    def _prompt(self):
        """Until the code that is typed resets the board. As a real one, it offers raw paste."""
        self.write(b"\r\n>>> ")
        raw, pasting, code = False, False, b""
        with Interpreter(self.folder) as interpreter:
            while self.powered:
                for byte in self._typed()[0]:
                    if byte == 1 and code.endswith(b"\5A"):
                        pasting = True
                        self.write(b"R\1" + _PASTE_WINDOW.to_bytes(2, "little"))
                    elif pasting and byte != 4:
                        if (len(code) + 1) % _PASTE_WINDOW == 0:
                            self.write(b"\1")
                    elif byte in (1, 2):
                        raw = byte == 1
                        self.write(_RAW_PROMPT if raw else b"\r\n>>> ")
                    elif byte == 4 and raw and not (code or pasting):
                        self.write(b"OK\r\nMPY: soft reboot\r\n" + _RAW_PROMPT)
                    elif byte == 4 and raw:
                        self.write(b"\4" if pasting else b"OK")
                        pasting = False
                        output, failure = interpreter.execute(code.decode())
                        if failure is None:
                            return
                        os.set_blocking(self._master, True)
                        self.write(f"{output}\4{failure}\4>".encode())
                        os.set_blocking(self._master, False)
                    code = b"" if byte <= 4 else code + bytes([byte])
