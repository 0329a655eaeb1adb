"""How a cube is to be made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.cells.blocks import Slices, shape_of
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.jobs.executor import ClientLike, Executor
from sweep.store.unfinished import Part, Storage


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    client: "ClientLike | None" = None
    overwrite: bool = False
    compress: bool = False
    float32: bool = False
    progress: bool = False
    part: Part | None = None

    @property
    def storage(self) -> Storage:
        return Storage(self.float32, self.compress)

    def executor(self) -> Executor:
        return Executor(self.workers, self.client, self.progress)


Patch = Callable[[Slices, dict[str, Any]], None]  # writes cells that the job left out into a block's arrays


def patched(job: CubeJob, index: int, results: Results, patch: Patch | None) -> dict[str, Any]:
    if patch is None:
        return results.arrays
    shape = shape_of(job.blocks[index])
    arrays = {
        name: np.broadcast_to(a, shape + a.shape[len(shape) :]).copy() for name, a in results.arrays.items()
    }
    patch(job.blocks[index], arrays)
    return arrays
