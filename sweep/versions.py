"""Which code made a result."""

import functools
import hashlib
from importlib import metadata
from pathlib import Path


def package_version(name: str = "spreadsweep") -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"


@functools.cache
def code_version() -> str:
    """The release, and a hash of all the code between a study and its numbers."""
    from solvers.compiler import source_hash

    digest = hashlib.sha256(source_hash().encode())
    for folder in ("studies", "cells"):
        for path in sorted((Path(__file__).parent / folder).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{package_version()}+{digest.hexdigest()[:12]}"


@functools.cache
def versions() -> str:
    libraries = ("numpy", "scipy", "numba", "xarray", "dask", "netCDF4")
    return ", ".join(
        [f"spreadsweep {code_version()}", *(f"{name} {package_version(name)}" for name in libraries)]
    )
