"""A store for any job whose results are arrays and notes: a file per block, in a folder beside the output."""

import contextlib
import io
import json
import zipfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sweep.cells.solving import Results
from sweep.errors import RunError
from sweep.files.writing import remove_abandoned, remove_folder, replacing


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".blocks")


class Checkpoints:
    """The folder's name and the `stamp` cover all that the results depend on, so no others are ever used."""

    needs_shared_disk = False

    def __init__(self, folder: Path, stamp: str = "") -> None:
        self.folder, self._key = folder.absolute(), folder.name + stamp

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
        label = json.dumps([self._key, number, list(results.arrays), results.notes])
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
        return results if (key, stored_number) == (self._key, number) else None

    def size(self) -> int:
        total = 0
        for path in self.folder.glob("*.npz"):
            with contextlib.suppress(OSError):
                total += path.stat().st_size
        return total

    def remove(self) -> None:
        remove_folder(self.folder)
        remove_abandoned(self.folder)
        with contextlib.suppress(OSError):  # other runs may still be in it
            self.folder.parent.rmdir()
