"""The finished blocks of a run, in a folder beside its cube, and the lock that keeps a second run out."""

import contextlib
import io
import json
import shutil
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from sweep.cells.blocks import Blocks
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
    """A store of arrays and notes, with a file per block.

    Name the folder after all that the results depend on, so that another job's blocks are never seen.
    """

    needs_shared_disk = False

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()

    def create(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(
                f"{self.folder}: cannot be made ({error.strerror}); free some space and run this again"
            ) from None

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.npz"

    def missing(self, numbers: Iterable[int]) -> list[int]:
        return [number for number in numbers if self.load(number) is None]

    def save(self, number: int, results: Results) -> None:
        label = json.dumps([self.folder.name, number, list(results.arrays), results.notes])
        with replacing(self._path(number)) as partial, partial.open("wb") as file:
            np.savez(file, np.array(label), *results.arrays.values())

    def load(self, number: int) -> Results | None:
        """A block, unless it is missing, damaged or misplaced."""
        try:
            with zipfile.ZipFile(self._path(number)) as file:
                # Reading a member to its end checks its CRC.
                label, *arrays = (np.load(io.BytesIO(file.read(name))) for name in file.namelist())
            key, stored_number, names, notes = json.loads(label.item())
            results = Results(dict(zip(names, arrays, strict=True)), Counter(notes))
        except Exception:  # damage can surface as any error
            return None
        return results if (key, stored_number) == (self.folder.name, number) else None

    def size(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.npz"))

    def remove(self) -> None:
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # other runs may still be in it
            self.folder.parent.rmdir()


class CubeCheckpoints(Checkpoints):
    """The folder is named after the job's key, so blocks of another study or solver are never seen."""

    def __init__(self, folder: Path, study: Study, blocks: Blocks) -> None:
        super().__init__(folder)
        self._study, self.blocks = study, blocks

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
        attributes = CubeCheckpoints.manifest(folder).get("attributes", {})
        study = stored_study(xr.Dataset(attrs=attributes), path=folder)
        if study.drawn and int(attributes["format_version"]) > 1:
            raise InputError(f"{folder}: this unfinished run has lost its draws; run its command again")
        return study

    def begin(self, attributes: dict[str, Any]) -> None:
        self.create()
        if (self._study.stored.inputs or self._study.drawn) and not (self.folder / _INPUTS).exists():
            netcdf.write(
                self.folder / _INPUTS, xr.Dataset(coords=layout.inputs(self._study), attrs=attributes)
            )
        with replacing(self.folder / _MANIFEST) as partial:
            partial.write_text(
                json.dumps({"attributes": attributes, "chunk": self.blocks.chunk}, default=int),
                encoding="utf-8",
            )
