"""Moved to `sweep.cells.blocks`."""

from sweep.cells.blocks import Blocks as Blocks
from sweep.cells.blocks import cells_per_block as cells_per_block
