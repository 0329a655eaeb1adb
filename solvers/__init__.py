"""Growth rates and spreading speeds of structured populations, on NumPy arrays.

The names below are public. Submodules are shared with `sweep` and may change.
"""

from solvers.kernels.build import kernel, mixture
from solvers.matrices import Dispersal, solve
from solvers.model import Mating
from solvers.status import Status

__all__ = ["Dispersal", "Mating", "Status", "kernel", "mixture", "solve"]
