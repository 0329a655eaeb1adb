"""What a Zarr cube's folder holds, and the checks that come before the library reads it.

Zarr has no checksum for its metadata, and reads a missing chunk as fill values without a word. So the root's
attributes vouch for the rest: `checksums` for every chunk, and `metadata_crc32` for all metadata.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import DamageError
from sweep.files.cubes.checksums import CHUNK_SHAPE, PER_CHUNK, crc32
from sweep.files.cubes.headers import unreadable

if TYPE_CHECKING:
    import xarray as xr

Metadata = dict[str, Any]  # the contents of a zarr.json

METADATA = "zarr.json"
# Global attributes. They describe one folder, so no copy inherits them.
CHECKSUMS, METADATA_CRC, RUN = "checksums", "metadata_crc32", "run"
UNFINISHED = "unfinished"
OF_THE_FOLDER = (CHECKSUMS, METADATA_CRC, RUN)
# It spares a folder for each index. xarray does not copy it, so it also tells our cubes from its copies.
KEY_ENCODING = {"name": "default", "configuration": {"separator": "."}}
_CODECS = {"bytes", "vlen-utf8", "transpose", "sharding_indexed", "crc32c", "blosc", "gzip", "zstd"}
_LITTER = (".DS_Store", ".nfs")  # what file managers and file servers leave in any folder


def has_zarr_name(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def is_zarr(path: Path) -> bool:
    return os.path.isdir(path) and (has_zarr_name(path) or os.path.exists(path / METADATA))


def root_metadata(attributes: Mapping[str, object], arrays: Mapping[str, Metadata]) -> Metadata:
    """With a copy of the arrays' metadata, which xarray looks for first."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": dict(arrays)}
    root: Metadata = {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}
    root["consolidated_metadata"] = consolidated
    root["attributes"][METADATA_CRC] = _crc_of(root)
    return root


def arrays_of(root: Metadata) -> dict[str, Metadata]:
    return dict(root["consolidated_metadata"]["metadata"])


def is_compressed(array: Metadata) -> bool:
    sharding = array["codecs"][0].get("configuration", {})
    return any(codec["name"] == "blosc" for codec in sharding.get("codecs", array["codecs"]))


def _crc_of(root: Metadata) -> str:
    attributes = {key: value for key, value in root["attributes"].items() if key != METADATA_CRC}
    return crc32(_canonical(root | {"attributes": attributes}).encode())


def _canonical(metadata: Metadata) -> str:
    return json.dumps(metadata, sort_keys=True)


def _read(path: Path, name: str) -> Metadata:
    try:
        if (path / name).is_symlink() or not (path / name).is_file():
            raise unreadable(path, f"{name} is missing, or is no plain file")
        metadata = dict(json.loads((path / name).read_bytes()))
    except DamageError:
        raise
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise unreadable(path, f"{name}: {getattr(error, 'strerror', None) or error}") from None
    if metadata.get("zarr_format") != 3:
        raise unreadable(path, f"{name} is not of Zarr's format 3")
    return metadata


def own_root(path: Path) -> Metadata | None:
    """The sound root of a cube that spreadsweep wrote; None for a copy, or any other Zarr folder."""
    root = _read(path, METADATA)
    attributes = root.get("attributes")
    if isinstance(attributes, dict) and "consolidated_metadata" in root:
        try:
            marked = any(
                array.get("chunk_key_encoding") == KEY_ENCODING for array in arrays_of(root).values()
            )
        except (LookupError, TypeError, AttributeError, ValueError):
            marked = False
        if marked and attributes.get(METADATA_CRC) == _crc_of(root):
            return root
    if any(array.get("chunk_key_encoding") == KEY_ENCODING for _, array in _listed_arrays(path)):
        raise unreadable(path, f"{METADATA} does not match its checksum, so it is damaged or was edited")
    return None


def _listed_arrays(path: Path) -> Iterator[tuple[str, Metadata]]:
    for file in sorted(path.glob(f"*/{METADATA}")):
        yield file.parent.name, _read(path, f"{file.parent.name}/{METADATA}")


def work_folder(path: Path, attributes: Mapping[str, object]) -> Path:
    """Where a run keeps its receipts until the cube is finished."""
    return path / f"run-{attributes[RUN]}"


def foreign_files(path: Path, root: Metadata) -> list[str]:
    """What someone else has put into a cube's folder."""
    arrays, work = arrays_of(root), work_folder(path, root["attributes"]).name
    found = []
    for name in os.listdir(path):
        if name in arrays and (path / name).is_dir():
            found += [f"{name}/{file}" for file in os.listdir(path / name) if not _belongs_to_array(file)]
        elif not (name == METADATA or name.startswith((work, *_LITTER))):
            found.append(name)
    return sorted(found)


def _belongs_to_array(name: str) -> bool:
    return name == METADATA or _is_shard(name) or name.startswith(_LITTER)


def _is_shard(name: str) -> bool:
    first, *indices = name.split(".")
    return first == "c" and all(map(str.isdecimal, indices))


def _check_files(path: Path, root: Metadata) -> None:
    """Every array has its metadata and, unless the run has yet to write them, all its shards."""
    promised = json.loads(root["attributes"][CHECKSUMS])
    for name, array in arrays_of(root).items():
        if _canonical(_read(path, f"{name}/{METADATA}")) != _canonical(array):
            raise unreadable(path, f"{name}/{METADATA} is damaged or was edited")
        if name in promised:
            sizes = zip(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
            expected = math.prod(math.ceil(length / size) for length, size in sizes)
            if (found := sum(map(_is_shard, os.listdir(path / name)))) < expected:
                raise unreadable(path, f"{name} has lost {expected - found} of its {expected} files")


def _refuse_links(path: Path, folder: Path, unread: tuple[str, ...] = ()) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                if not entry.name.startswith(unread):
                    _refuse_links(path, Path(entry.path))
            elif not entry.is_file(follow_symlinks=False):
                raise unreadable(path, f"'{entry.name}' is a link, which may lead to another file")


def _refuse_unknown_codecs(path: Path, codecs: list[Metadata]) -> None:
    """Some that the library knows would run code."""
    for codec in codecs:
        if codec["name"] not in _CODECS:
            raise unreadable(path, f"it needs the codec '{codec['name']}'")
        for inner in ("codecs", "index_codecs"):
            _refuse_unknown_codecs(path, codec.get("configuration", {}).get(inner, []))


def open_zarr(path: Path) -> tuple["xr.Dataset", bool]:
    """The lazy dataset, and whether it is as spreadsweep wrote it. Of an unfinished cube, only the inputs."""
    import xarray as xr

    try:
        root = own_root(path)
        # The run's own folder changes all the time.
        _refuse_links(path, path, (work_folder(path, root["attributes"]).name,) if root else ())
        if root is not None:
            _check_files(path, root)
        for name, array in _listed_arrays(path):
            if array.get("node_type") != "array":
                raise unreadable(path, f"'{name}' is no array")
            _refuse_unknown_codecs(path, array["codecs"])
        stored = xr.open_dataset(
            path.absolute(),
            engine="zarr",
            zarr_format=3,
            consolidated=root is not None,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
        )
    except DamageError:
        raise
    except Exception as error:  # damage can surface as any error
        raise unreadable(path, error) from None
    return _as_from_netcdf(stored, path, root), root is not None


def _as_from_netcdf(stored: "xr.Dataset", path: Path, root: Metadata | None) -> "xr.Dataset":
    """Order, labels, the types of attributes and the place of checksums, so that no reader need differ."""
    import xarray as xr

    sums = json.loads(stored.attrs[CHECKSUMS]) if root else dict.fromkeys(stored.variables, {})
    variables = {}
    for name in sums:
        variable = stored.variables[name].to_base_variable()
        if variable.dtype.kind == "T":
            try:
                variable = variable.copy(data=variable.values.astype(object))
            except (ValueError, OSError) as error:
                raise unreadable(path, f"{name}: {error}") from None
        attributes = {key: np.array(v) if isinstance(v, list) else v for key, v in variable.attrs.items()}
        if "flag_masks" in attributes:
            attributes["flag_masks"] = np.asarray(attributes["flag_masks"], np.int16)
        variable.attrs = attributes | {key: sums[name][key] for key in (PER_CHUNK, CHUNK_SHAPE) if sums[name]}
        variable.encoding = {"zlib": root is not None and is_compressed(arrays_of(root)[name])}
        variables[name] = variable
    coords = {name: variables.pop(name) for name in sums if name in stored.coords}
    dropped = (METADATA_CRC, RUN) if root else OF_THE_FOLDER
    cube = xr.Dataset(variables, coords, {key: v for key, v in stored.attrs.items() if key not in dropped})
    if type(cube.attrs.get("format_version")) is int:
        cube.attrs["format_version"] = np.int32(min(cube.attrs["format_version"], 2**31 - 1))
    cube.encoding["source"] = str(path.absolute())
    return cube
