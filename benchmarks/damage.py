"""python -m benchmarks.damage [TRIALS [SEED]]: damage cubes of every kind, and give each to every command.

A trial flips a bit, zeroes a range or truncates the file, TRIALS times for each kind of cube. In a Zarr
cube it does so to one file, or empties, deletes or replaces it. A command must then refuse the cube with a
message, or give exactly what it gives for the sound one.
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
    "Zarr": "run otter --grid phi=0.9:1.1:3 --grid theta=0.3:0.9:25 --no-plot",
    "Zarr, compressed": "run otter_cases --grid theta=0.3:0.9:5 --outputs c*,stage_mix --no-plot --compress",
    "Zarr, converted": "convert samples.nc",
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
    "convert {} out.nc",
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


def run(command: str, cube: str = "") -> Outcome:
    out, err = io.StringIO(), io.StringIO()
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=sys.__stderr__)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = execute(command.format(cube).split())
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
    region = rng.choice(list(parts), p=[0.3, 0.3, 0.1, 0.3] if len(parts) > 1 else None)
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


def damaged_folder(original: Path, copy: Path, rng: np.random.Generator) -> str:
    shutil.copytree(original, copy)
    files = sorted(path for path in copy.rglob("*") if path.is_file())
    file, other = (files[k] for k in rng.choice(len(files), 2, replace=False))
    file = copy / "zarr.json" if rng.random() < 0.2 else file
    data, way = (
        file.read_bytes(),
        rng.choice(["bytes", "emptied", "deleted", "replaced"], p=[0.7, 0.1, 0.1, 0.1]),
    )
    if way == "bytes":
        contents, way = damaged(data, {"anywhere": [(0, len(data))]}, rng)
        file.write_bytes(contents)
    elif way == "deleted":
        file.unlink()
    else:
        file.write_bytes(other.read_bytes() if way == "replaced" else b"")
    return f"{file.relative_to(copy)}: {way}"


def place_cube(original: Path, cube: Path, rng: np.random.Generator | None = None) -> str:
    """Damaged if there is an `rng`. As a new file: the library shares what it has read of an open one."""
    if original.is_dir():
        shutil.rmtree(cube, ignore_errors=True)
        return damaged_folder(original, cube, rng) if rng else str(shutil.copytree(original, cube))
    data = original.read_bytes()
    contents, damage = damaged(data, regions(original), rng) if rng else (data, "")
    Path("next").write_bytes(contents)
    Path("next").replace(cube)
    return damage


def campaign(kind: str, trials: int, seed: int) -> Counter[str]:
    """Works in the current folder. Kinds that are made from a cube need its kind to have gone before."""
    suffix = ".zarr" if kind.startswith("Zarr") else ".nc"
    original, cube, maker = Path(re.sub(r"\W+", "_", kind) + suffix), Path(f"cube{suffix}"), MAKERS[kind]
    if maker is None:
        shutil.copy(FORMAT_1, original)
    elif (made := run(f"{maker} {'' if maker.startswith('convert') else '-o'} {original}")).status:
        raise RuntimeError(made.message)
    place_cube(original, cube)
    if suffix == ".zarr":
        run(f"convert {original} sound.nc --overwrite")
    else:
        place_cube(original, Path("sound.nc"))
    sound = {command: run(command, str(cube)) for command in COMMANDS}
    if sound[COMMANDS[0]].status:
        raise RuntimeError(sound[COMMANDS[0]].message)
    counts, rng = Counter[str](), np.random.default_rng([seed, list(MAKERS).index(kind)])
    for _ in range(trials):
        damage = place_cube(original, cube, rng)
        counts["files"] += 1
        for command in COMMANDS:
            found = run(command, str(cube))
            result = verdict(command, found, sound[command])
            counts[result] += 1
            if result in FAILURES:
                print(f"{result}: {kind}, {damage}: sweep {command.format(cube)}\n  {found.message[-300:]}")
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
