"""Have a netCDF file's header tried by another process, which is started once and then serves all files."""

import atexit
import contextlib
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

from sweep.errors import DamageError, RunError

_PROGRAM = Path(__file__).with_name("inspector.py")
_CAN_FORK = hasattr(os, "fork")


class _Inspector:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """A forked copy of this process must not share its parent's pipes."""
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def ask(self, path: Path) -> bytes:
        with self._lock:
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start()
                assert self._process and self._process.stdin and self._process.stdout
                self._process.stdin.write(json.dumps(str(path.absolute())).encode() + b"\n")
                self._process.stdin.flush()
                answer = self._process.stdout.readline()
            except BaseException:  # after an interrupt, the late answer would pass for the next file's
                self.stop()
                raise
            if not _CAN_FORK:
                self.stop()
            elif not answer:  # only its children read files, so this says nothing about the file
                self.stop()
                raise ChildProcessError("it ended")
            return answer

    def _start(self) -> None:
        self.stop()
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",  # it forks, which is safe only without threads
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(_PROGRAM)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        assert self._process.stdout
        if not any(line.strip() == b"ready" for line in self._process.stdout):
            raise RunError(f"the check of cubes did not start; `python -P {_PROGRAM}` shows why")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()


_inspector = _Inspector()
atexit.register(_inspector.stop)
if _CAN_FORK:
    os.register_at_fork(after_in_child=_inspector.forget)


def check_header(path: Path) -> bool:
    """Refuse a file that is unsafe to open. Returns whether it is as spreadsweep wrote it, and no copy."""
    try:
        answer = json.loads(_inspector.ask(path) or "{}")
    except OSError as error:
        raise RunError(f"{path}: the process that checks it failed ({error}); try again") from None
    if "original" not in answer:
        raise unreadable(path, answer.get("fault", "its header crashes or stalls the library"))
    return bool(answer["original"])


def unreadable(place: object, cause: object) -> DamageError:
    reason = getattr(cause, "strerror", None) or cause
    kind = "Zarr cube" if os.path.isdir(str(place)) else "netCDF file"
    return DamageError(
        f"{place}: this is not a readable {kind} ({reason}); restore it from a copy or run its study again"
    )
