"""The store of a Zarr run. Whoever solves a shard writes it, and leaves a receipt.

1. Its files, one per variable, and the receipt go into a new folder.
2. That folder is renamed to the shard's number. Of two writers only the first succeeds, so a shard never
   mixes the last digits of two processors.
3. The files move to their arrays, `status` last: other programs read its absence as `pending`. If the
   writer is killed here, the next one to come does the rest.

Once the run's folder is gone, a straggler can do none of this, so a finished cube never changes.
"""

import contextlib
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from sweep.cells.blocks import Blocks
from sweep.cells.solving import Results
from sweep.errors import RunError
from sweep.files.cubes.opening import text_checksum
from sweep.files.writing import new_folder, remove_folder, rename_folder, write_synced
from sweep.store.tallies import Tally
from sweep.store.zarr_arrays import ZarrArray

_RECEIPT = "receipt.json"


@dataclass
class Receipt:
    number: int
    checksums: dict[str, str]  # by variable
    stamps: dict[str, list[int]]  # the size and time of each file
    notes: dict[str, int]
    tally: Tally


@dataclass
class ShardStore:
    folder: Path  # inside the cube's
    shards: Blocks
    arrays: dict[str, ZarrArray]  # `status` is the last
    needs_shared_disk: bool = True

    def _file(self, name: str, number: int) -> Path:
        return self.folder.parent / name / self.arrays[name].file_name(self.shards[number])

    def save(self, number: int, results: Results) -> None:
        committed = self.folder / str(number)
        if committed.exists():
            self._move_into_arrays(number)
            if self.receipt(number) is not None:
                return
            with contextlib.suppress(OSError):
                self._file("status", number).unlink()
            remove_folder(committed)
        with new_folder(committed, parents=False) as new:
            self._write(number, results, new)
            rename_folder(new, committed)
        self._move_into_arrays(number)

    def _write(self, number: int, results: Results, folder: Path) -> None:
        receipt = Receipt(number, {}, {}, dict(results.notes), Tally())
        for name, array in self.arrays.items():
            values = results.arrays[name].astype(array.dtype, copy=False)
            receipt.checksums[name] = array.write_shard(self.shards[number], values, folder / name)
            receipt.stamps[name] = _stamp(folder / name)
            receipt.tally.count(name, values)
        text = json.dumps(asdict(receipt))
        write_synced(folder / _RECEIPT, json.dumps([text, text_checksum(text)]).encode())

    def _move_into_arrays(self, number: int) -> None:
        try:
            for name in self.arrays:
                with contextlib.suppress(FileNotFoundError):  # it has been moved
                    (self.folder / str(number) / name).replace(self._file(name, number))
        except OSError as error:
            raise RunError(
                f"{self.folder.parent}: writing failed ({error.strerror}); run this again"
            ) from None

    def _read_receipt(self, number: int) -> Receipt | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            text, checksum = json.loads((self.folder / str(number) / _RECEIPT).read_bytes())
            if text_checksum(str(text)) == checksum and (fields := json.loads(text))["number"] == number:
                return Receipt(**fields | {"tally": Tally(**fields["tally"])})
        return None

    def receipt(self, number: int) -> Receipt | None:
        """Of a shard that is sound. Its values are read only if a file has been touched since its writing."""
        receipt = self._read_receipt(number)
        if receipt is None:
            return None
        try:
            untouched = all(_stamp(self._file(name, number)) == receipt.stamps[name] for name in self.arrays)
        except OSError:
            return None
        return receipt if untouched or self.load(number) else None

    def missing(self, numbers: Iterable[int]) -> list[int]:
        return [number for number in numbers if self.receipt(number) is None]

    def load(self, number: int) -> Results | None:
        receipt, slices = self._read_receipt(number), self.shards[number]
        if receipt is None:
            return None
        try:
            arrays = {name: a.read_shard(slices, self._file(name, number)) for name, a in self.arrays.items()}
        except Exception:  # damage can surface as any error
            return None
        sound = all(self.arrays[name].checksums(v) == receipt.checksums[name] for name, v in arrays.items())
        return Results(arrays, Counter(receipt.notes)) if sound else None


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
