"""One array of a Zarr cube: its metadata, and any of its shards as a file.

A shard is a file of several chunks. Each is written whole, once, by whoever has its values.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Shape
from sweep.cells.blocks import Slices
from sweep.files.cubes.checksums import CHUNK_SHAPE, PER_CHUNK, checksum_bytes, chunks_of, crc32
from sweep.files.cubes.zarr_folders import KEY_ENCODING, METADATA, Metadata
from sweep.files.writing import write_synced

if TYPE_CHECKING:  # zarr is slow to import, and a netCDF run needs none of it
    import zarr


@dataclass(frozen=True)
class ZarrArray:
    """Shards and chunks are runs of consecutive values, so the shards' checksums in order are the array's."""

    dims: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    chunk: Shape
    shard: Shape
    fill: float | str  # what other programs read where a shard is missing
    compress: bool

    def _create(self, files: dict[str, Any], attributes: Mapping[str, Any] | None = None) -> "zarr.Array":
        """The array in memory, so that we choose when and how its files reach the disk."""
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        blosc = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", typesize=self.dtype.itemsize)
        return zarr.create_array(
            zarr.storage.MemoryStore(files),
            shape=self.shape,
            dtype=str if self.dtype.kind in "OU" else self.dtype,
            chunks=self.chunk,
            shards=None if self.shard == self.chunk else self.shard,
            fill_value=self.fill,
            compressors=[blosc, Crc32cCodec()] if self.compress else [Crc32cCodec()],
            chunk_key_encoding=KEY_ENCODING,  # type: ignore[arg-type]
            dimension_names=self.dims,
            attributes=dict(attributes or {}),
            config={"write_empty_chunks": True},  # so that a missing file is always a lost one
        )

    def metadata(self, attributes: Mapping[str, object]) -> Metadata:
        files: dict[str, Any] = {}
        self._create(files, attributes)
        return dict(json.loads(files[METADATA].to_bytes()))

    def file_name(self, slices: Slices) -> str:
        """Of the shard that starts where `slices` do; they may leave out the last dimensions."""
        starts = [part.start for part in slices] + [0] * (len(self.shape) - len(slices))
        return ".".join(["c", *(str(start // size) for start, size in zip(starts, self.shard, strict=True))])

    def write_shard(self, slices: Slices, values: NDArray[Any], file: Path) -> str:
        """Returns the checksums of its chunks."""
        files: dict[str, Any] = {}
        self._create(files)[slices or ...] = values
        write_synced(file, files[self.file_name(slices)].as_numpy_array().data)
        return self.checksums(values)

    def read_shard(self, slices: Slices, file: Path) -> NDArray[Any]:
        from zarr.core.buffer import default_buffer_prototype

        contents = default_buffer_prototype().buffer.from_bytes(file.read_bytes())
        files: dict[str, Any] = {}
        array = self._create(files)
        files[self.file_name(slices)] = contents
        return np.asarray(array[slices or ...])

    def checksums(self, values: NDArray[Any]) -> str:
        chunks = chunks_of(values.shape, self.chunk)
        return "".join(crc32(checksum_bytes(np.asarray(values[chunk]))) for chunk in chunks)

    def record(self, checksums: str) -> dict[str, Any]:
        """Its entry in the cube's `checksums`."""
        return {CHUNK_SHAPE: list(self.chunk), PER_CHUNK: checksums}


def fill_for(dtype: np.dtype[Any]) -> float | str:
    return "" if dtype.kind in "OU" else math.nan if dtype.kind == "f" else 0
