"""The blocks of a cube's job, in groups that are worth a file each."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from sweep.cells.blocks import blocks_per_shard, shape_of
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.jobs.job import Job

_FEWEST_SHARDS = 32  # a small run gets small shards, or it could not be shared out
_MOST_VALUES = 2**24  # in a shard, of all outputs


class ShardJob(Job[Results]):
    """A shard is solved block by block, so its values are those of any other store. Its arrays are full."""

    def __init__(self, job: CubeJob) -> None:
        study = job.study
        self._job: Job[Results] = job
        self._blocks = job.blocks
        self._items = {name: study.item_shape(name) for name in study.outputs} | {"status": ()}
        values = math.prod(job.blocks.chunk) * sum(map(math.prod, self._items.values()))
        most = min(blocks_per_shard(study), len(job) // _FEWEST_SHARDS, _MOST_VALUES // values)
        self.shards = job.blocks.merged(most)

    def __len__(self) -> int:
        return len(self.shards)

    def __call__(self, number: int) -> Results:
        shard = self.shards[number]
        results = Results({})
        for name, items in self._items.items():
            results.arrays[name] = np.empty(shape_of(shard) + items, np.int16 if name == "status" else float)
        for block in self._blocks.within(shard):
            solved = self._job(block)
            place = zip(self._blocks[block], shard, strict=True)
            inside = tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in place)
            results.notes += solved.notes
            for name, values in solved.arrays.items():
                results.arrays[name][inside] = values
        return results

    def narrowed(self, numbers: Sequence[int]) -> "ShardJob":
        piece = self._job.narrowed([block for n in numbers for block in self._blocks.within(self.shards[n])])
        if piece is self._job:
            return self
        narrowed = copy.copy(self)
        narrowed._job = piece
        return narrowed
