"""python -m benchmarks.damage [TRIALS [SEED]]: damage cubes of every kind, and give each to every command.

A trial flips a bit, zeroes a range or truncates the file, TRIALS times for each kind of cube. A command
must then refuse it with a message, or give exactly what it gives for the sound file.
"""

import contextlib
import faulthandler
import hashlib
import io
import os
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from sweep.cli import execute

CUBE = "cube.nc"
HANG_SECONDS = 60
FORMAT_1 = Path(__file__).parents[1] / "tests" / "data" / "format_1.nc"
OTTER = "run otter --grid phi=0.9:1.1:21 --grid theta=0.3:0.9:25 --no-plot"
MAKERS = {
    "run": OTTER,
    "compressed": f"{OTTER} --compress",
    "float32": f"{OTTER} --float32",
    "cases": "run otter_cases --grid theta=0.3:0.9:5 --outputs c*,stage_mix --no-plot",
    "samples": "run otter_uncertainty --grid theta=0.5,0.8 --outputs c*,lambda_ --no-plot",
    "format 1": None,
    "Sobol": "sensitivity otter_uncertainty --sobol --num 64 --no-plot",
    "summary": "summarize run.nc --over phi",
    "thresholds": "threshold run.nc --along theta",
    "simulation": "simulate otter --steps 20 --no-plot",
}
# The sound file refuses some of these, as a summary has no thresholds. The damaged one must do the same.
COMMANDS = [
    "verify {} --sample 5",
    "info {} --json",
    "export {}",
    "threshold {} --along theta --json",
    "contour {} --x theta --y phi",
    "summarize {} --over theta --json",
    "plot {} --outputs c* -o out.png",
    "extend {} --grid theta=0.95 -o out.nc",
    "merge {} sound.nc -o out.nc",
    "run {} -o out.nc --no-plot",
    "solve {} --json",
    "check {}",
    "sensitivity {} -o out.nc --no-plot",
    "simulate {} --steps 10 -o out.nc --no-plot",
]
FAILURES = ("wrong", "traceback", "wrong status")


@dataclass(frozen=True)
class Outcome:
    status: int
    results: str  # what was printed, and a hash of what was written
    message: str


def run(command: str) -> Outcome:
    out, err = io.StringIO(), io.StringIO()
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=sys.__stderr__)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = execute(command.format(CUBE).split())
    faulthandler.cancel_dump_traceback_later()
    written = hashlib.sha256()
    for path in sorted(Path().glob("out.*")):
        if path.suffix == ".nc":
            for variable in xr.load_dataset(path, decode_cf=False).variables.values():
                written.update(variable.values.tobytes())
        elif path.is_file():
            written.update(path.read_bytes())
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    printed = re.sub(r"time: about .*", "", out.getvalue())
    return Outcome(status, printed + written.hexdigest(), err.getvalue())


def regions(path: Path) -> dict[str, list[tuple[int, int]]]:
    """Start and length of the parts of a file, so that small ones get their share of the damage."""
    data, values = path.read_bytes(), []
    with h5py.File(path) as file:
        study = bytes(file.attrs["study"])
        for dataset in file.values():
            if dataset.chunks:
                dataset.id.chunk_iter(lambda chunk: values.append((chunk.byte_offset, chunk.size)))
            elif dataset.id.get_offset():
                values.append((dataset.id.get_offset(), dataset.id.get_storage_size()))
    # HDF5 has no checksum for its heaps of strings and its indices of chunks.
    unguarded = [(found.start(), 160) for found in re.finditer(b"GCOL|TREE", data)]
    return {
        "anywhere": [(0, len(data))],
        "values": values,
        "study": [(data.index(study), len(study))],
        "header": unguarded,
    }


def damaged(
    data: bytes, parts: dict[str, list[tuple[int, int]]], rng: np.random.Generator
) -> tuple[bytes, str]:
    way = rng.choice(["flip", "zeros", "truncation"], p=[0.5, 0.4, 0.1])
    region = rng.choice(list(parts), p=[0.3, 0.3, 0.1, 0.3])
    start, length = parts[region][rng.integers(len(parts[region]))]
    place, changed = min(start + int(rng.integers(length)), len(data) - 1), bytearray(data)
    if way == "flip":
        changed[place] ^= 1 << int(rng.integers(8))
    elif way == "truncation":
        del changed[place:]
    else:
        whole_chunk = region == "values" and rng.random() < 0.5
        place, size = (start, length) if whole_chunk else (place, int(2 ** rng.integers(3, 13)))
        changed[place : place + size] = bytes(len(changed[place : place + size]))
    if changed == data:  # zeros on zeros
        return damaged(data, parts, rng)
    return bytes(changed), f"{way} at byte {place} ({region})"


def verdict(command: str, found: Outcome, sound: Outcome) -> str:
    if "error: unexpected" in found.message or "Traceback" in found.message:
        return "traceback"
    if found.status == 0:
        return "unaffected" if (sound.status, sound.results) == (0, found.results) else "wrong"
    if command.startswith("verify") and found.status != 1:
        return "wrong status"
    return "refused" if sound.status == 0 else "does not apply"


def place_cube(data: bytes) -> None:
    """As a new file, because the library shares what it has read among all who hold the old one open."""
    Path("next").write_bytes(data)
    Path("next").replace(CUBE)


def campaign(kind: str, trials: int, seed: int) -> Counter[str]:
    """Works in the current folder. Summaries and thresholds need the kind "run" to have gone before."""
    original = Path(f"{kind.replace(' ', '_')}.nc")
    if MAKERS[kind] is None:
        shutil.copy(FORMAT_1, original)
    elif (made := run(f"{MAKERS[kind]} -o {original}")).status:
        raise RuntimeError(made.message)
    data, parts = original.read_bytes(), regions(original)
    place_cube(data)
    shutil.copy(CUBE, "next")
    Path("next").replace("sound.nc")
    sound = {command: run(command) for command in COMMANDS}
    if sound[COMMANDS[0]].status:
        raise RuntimeError(sound[COMMANDS[0]].message)
    counts, rng = Counter[str](), np.random.default_rng([seed, list(MAKERS).index(kind)])
    for _ in range(trials):
        contents, damage = damaged(data, parts, rng)
        place_cube(contents)
        counts["files"] += 1
        for command in COMMANDS:
            found = run(command)
            result = verdict(command, found, sound[command])
            counts[result] += 1
            if result in FAILURES:
                print(f"{result}: {kind}, {damage}: sweep {command.format(CUBE)}\n  {found.message[-300:]}")
            if "stalls the library" in found.message:
                counts["stalling or crashing files"] += 1
                break  # each command would wait as long for the same refusal
    return counts


def main(trials: int = 12, seed: int = 0) -> None:
    os.environ.pop("SWEEP_TRACEBACK", None)
    total, began = Counter[str](), time.monotonic()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for kind in MAKERS:
            counts = campaign(kind, trials, seed)
            print(f"{kind}: {dict(sorted(counts.items()))}", flush=True)
            total += counts
    print(f"all, in {time.monotonic() - began:.0f} s: {dict(sorted(total.items()))}")
    print(", ".join(f"{name}: {total[name]}" for name in FAILURES) + ", hangs: 0")  # a hang ends the program
    sys.exit(any(total[name] for name in FAILURES))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
