"""The finished blocks of a run, in a folder beside its cube, and the lock that keeps a second run out."""

import contextlib
import json
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from sweep.cells.blocks import Blocks, shape_of
from sweep.cells.solving import Results
from sweep.errors import InputError, RunError
from sweep.files.cubes.opening import open_file
from sweep.files.writing import replacing
from sweep.store import layout, netcdf
from sweep.studies.loading import stored_study
from sweep.studies.study import Study

_MANIFEST = "run.json"
_INPUTS = "inputs.nc"


def folder_of(cube: Path) -> Path:
    return cube.with_name(cube.name + ".blocks")


def unfinished_runs(cube: Path) -> list[Path]:
    """The folders of the runs towards a cube, the latest last."""
    return sorted(
        (path.parent for path in folder_of(cube).glob(f"*/{_MANIFEST}")),
        key=lambda path: path.stat().st_mtime,
    )


@contextlib.contextmanager
def locked(cube: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies, so a killed run never leaves one standing."""
    path = cube.with_name(cube.name + ".lock")
    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{cube}: another run is writing it; wait for that one, or choose another output"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"{path}: cannot lock the output ({error}); choose a folder that allows locks"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()


class Checkpoints:
    """The folder is named after the job's key, so blocks of another study or solver are never seen."""

    def __init__(self, folder: Path, study: Study, blocks: Blocks) -> None:
        self.folder, self._study, self.blocks = folder, study, blocks

    @staticmethod
    def manifest(folder: Path) -> dict[str, Any]:
        try:
            return dict(json.loads((folder / _MANIFEST).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise InputError(f"{folder}: this unfinished run is damaged; run its command again") from None

    @staticmethod
    def study_in(folder: Path) -> Study:
        """The study that the run began with, and so with the samples that its blocks were solved for."""
        if (folder / _INPUTS).exists():
            with open_file(folder / _INPUTS) as inputs:
                return stored_study(inputs)
        attributes = Checkpoints.manifest(folder).get("attributes", {})
        study = stored_study(xr.Dataset(attrs=attributes), path=folder)
        if study.drawn and int(attributes["format_version"]) > 1:
            raise InputError(f"{folder}: this unfinished run has lost its draws; run its command again")
        return study

    def begin(self, attributes: dict[str, Any]) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(
                f"{self.folder}: cannot be made ({error.strerror}); free some space and run this again"
            ) from None
        if (self._study.stored.inputs or self._study.drawn) and not (self.folder / _INPUTS).exists():
            netcdf.write(
                self.folder / _INPUTS, xr.Dataset(coords=layout.inputs(self._study), attrs=attributes)
            )
        with replacing(self.folder / _MANIFEST) as partial:
            partial.write_text(
                json.dumps({"attributes": attributes, "chunk": self.blocks.chunk}, default=int),
                encoding="utf-8",
            )

    def _path(self, index: int) -> Path:
        return self.folder / f"{index}.npz"

    def save(self, index: int, results: Results) -> None:
        label = json.dumps([self.folder.name, index, results.notes])
        with replacing(self._path(index)) as partial, partial.open("wb") as file:
            np.savez(file, _label=np.array(label), **results.arrays)  # type: ignore[arg-type]

    def load(self, index: int) -> Results | None:
        """A block, unless it is missing, damaged or misplaced. Reading an npz file checks its CRCs."""
        shape = shape_of(self.blocks[index])
        try:
            with self._path(index).open("rb") as file, np.load(file) as stored:
                key, number, notes = json.loads(stored["_label"].item())
                arrays = {name: stored[name] for name in (*self._study.outputs, "status")}
                whole = all(
                    stored.zip.getinfo(f"{name}.npy").file_size - array.nbytes in (128, 192, 256)
                    for name, array in arrays.items()
                )
            for array in arrays.values():
                np.broadcast_to(array, shape + array.shape[len(shape) :])
        except Exception:  # damage can surface as any error
            return None
        return (
            Results(arrays, Counter(notes)) if whole and (key, number) == (self.folder.name, index) else None
        )

    def size(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.npz"))

    def remove(self) -> None:
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # other runs may still be in it
            self.folder.parent.rmdir()
