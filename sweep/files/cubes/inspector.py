"""The program that tries a netCDF file before the caller opens it; `headers.py` starts it.

On a damaged header the HDF5 library can crash, or spin where no signal reaches Python, so the first to
read a file must be a process that may die. It takes a path per line and answers with a line of JSON.
"""

import faulthandler
import json
import math
import os
import signal
import sys
from typing import Any

import h5py
import netCDF4

# A sound header takes milliseconds. The limit is on processor time, so that a slow disk is no damage.
LEAST_SECONDS, MOST_SECONDS = 3, 120
BYTES_PER_SECOND = 2e7  # a larger file may have more chunks and labels to go through
FLETCHER_BYTES = 4
OTHER_WRITERS = {"NCO", "CDO"}  # global attributes that these tools leave in their copies


class Refusal(Exception):
    """Why the file must not be opened."""


def datasets_in(group: h5py.Group) -> list[h5py.Dataset]:
    """All variables below a group. A link is looked at before it is followed."""
    found = []
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise Refusal(f"'{name}' is a link, which may lead to another file")
        member = group[name]
        if isinstance(member, h5py.Group):
            found += datasets_in(member)
        elif isinstance(member, h5py.Dataset):
            if member.is_virtual or member.external:
                raise Refusal(f"'{name}' keeps its values in another file")
            found.append(member)
    return found


def is_original(datasets: list[h5py.Dataset]) -> bool:
    """Whether spreadsweep wrote the file, and not xarray, whose copies keep checksums that no longer apply.

    Every release turns prefilling off for coordinates and integers, and xarray has no way to do so.
    Unlike an attribute, that setting is not copied.
    """
    return any(
        dataset.id.get_create_plist().get_fill_time() == h5py.h5d.FILL_TIME_NEVER
        and ("sha256" in dataset.attrs or dataset.fletcher32)
        for dataset in datasets
    )


def is_found(dataset: h5py.Dataset, corner: tuple[int, ...]) -> bool:
    """Whether a search of the index finds a chunk. The buffer is too small, so that nothing is read."""
    try:
        dataset.id.read_direct_chunk(corner, out=bytearray(1))
    except (ValueError, RuntimeError, OSError) as error:
        return "out buffer" in str(error)
    return True


def check_chunk_index(dataset: h5py.Dataset, file_size: int) -> None:
    """HDF5 has no checksum for this index. It reads a lost chunk as fill values, and trusts any size."""
    expected = math.prod(math.ceil(n / size) for n, size in zip(dataset.shape, dataset.chunks, strict=True))
    plain_size = math.prod(dataset.chunks) * dataset.id.get_type().get_size() + FLETCHER_BYTES
    compressed = dataset.id.get_create_plist().get_nfilters() > 1 + dataset.shuffle
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    corners = {chunk.chunk_offset for chunk in chunks}
    sound = len(chunks) == len(corners) == expected and all(
        (chunk.size > FLETCHER_BYTES if compressed else chunk.size == plain_size)
        and chunk.byte_offset + chunk.size <= file_size
        and (chunk.filter_mask == 0 or (compressed and dataset.compression != "gzip"))
        and all(start < length for start, length in zip(chunk.chunk_offset, dataset.shape, strict=True))
        and is_found(dataset, chunk.chunk_offset)
        for chunk in chunks
    )
    if not sound:
        raise Refusal(f"the index of the chunks of '{dataset.name[1:]}' is damaged")


def read_as_xarray_will(path: str) -> None:
    """Attributes and strings lie in heaps that have no checksum."""
    with netCDF4.Dataset(path) as file:
        owners: list[Any] = [file, *file.variables.values()]
        for owner in owners:
            for name in owner.ncattrs():
                owner.getncattr(name)
        for variable in file.variables.values():
            if variable.dtype is str:
                variable[...]


def inspect(path: str) -> dict[str, Any]:
    try:
        size = os.path.getsize(path)
        limit_time(min(LEAST_SECONDS + size / BYTES_PER_SECOND, MOST_SECONDS))
        original = False
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                datasets = datasets_in(file)
                original = is_original(datasets) and not OTHER_WRITERS & set(file.attrs)
                for dataset in datasets:
                    if dataset.fletcher32:
                        check_chunk_index(dataset, size)
        read_as_xarray_will(path)
    except Exception as error:  # damage can surface as any error
        return {"fault": getattr(error, "strerror", None) or str(error) or type(error).__name__}
    return {"original": original}


def limit_time(seconds: float) -> None:
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
    else:  # Windows has only the time on the clock
        faulthandler.dump_traceback_later(10 * seconds, exit=True)


def main() -> None:
    print("ready", flush=True)
    for line in sys.stdin:
        # A process for each file, because a failed attempt leaves the library in an unknown state.
        child = os.fork() if hasattr(os, "fork") else 0
        if child == 0:
            print(json.dumps(inspect(json.loads(line))), flush=True)
            os._exit(0)
        if os.waitpid(child, 0)[1]:
            print("{}", flush=True)


if __name__ == "__main__":
    main()
