"""The types of the arguments that many public functions share."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from sweep.studies.study import Study

# A cube, or its path.
CubeLike: TypeAlias = xr.Dataset | str | os.PathLike[str]
# Also the name of an example, the path of a study file, or such a file's contents as a dict.
StudyLike: TypeAlias = Study | CubeLike | Mapping[str, object]
# A number, a label, or a formula as text or as a Python function.
Setting: TypeAlias = float | str | Callable[..., ArrayLike]
# What `set` takes.
Settings: TypeAlias = Mapping[str, Setting | xr.DataArray] | xr.Dataset | xr.DataTree
# An axis: its values, or a table such as {"start": 0, "stop": 1, "num": 11}.
AxisLike: TypeAlias = ArrayLike | Sequence[float | str] | Mapping[str, object]
# What `grid` takes, and `at`, where an axis may be a single value.
Axes: TypeAlias = Mapping[str, AxisLike]
