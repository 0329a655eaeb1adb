"""Make kernels by name, from samples or from a distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.arrays import as_floats
from solvers.kernels import supplied
from solvers.kernels.families import FAMILIES
from solvers.kernels.family import ANY_GEOMETRY
from solvers.kernels.kernel import Kernel, Mixture, Single

_SUPPLIED = {"empirical": ("distances", "weights"), "scipy": ("distribution", "arguments")}
_BY_NAME = FAMILIES | {"normal": FAMILIES["gaussian"]}  # as R and Stan call it
NAMES = (*_BY_NAME, *_SUPPLIED)


def keys(name: str) -> tuple[str, ...]:
    """Every keyword that `kernel(name, ...)` takes."""
    if name in _SUPPLIED:
        return (*_SUPPLIED[name], "scale", "geometry", "stay", "truncate")
    family = _BY_NAME[name]
    optional = ["geometry"] * bool(family.geometries) + ["stay"] + ["truncate"] * family.truncatable
    return (*(parameter.name for parameter in family.parameters), *optional)


def kernel(law: Any, /, **parameters: Any) -> Kernel:
    """A dispersal kernel. Numeric parameters may be arrays, which broadcast against the model's.

    `law` is a kernel's name, a frozen `scipy.stats` distribution, or a list of measured distances.
    Laws of distance need `geometry`: "line", "radial" or, for displacements, "signed". `stay` is the
    share that does not move, and `truncate` the greatest distance.
    """
    name, implied = name_of(law)
    given = {key: value for key, value in (implied | parameters).items() if value is not None}
    if name not in NAMES:
        raise ValueError(f"there is no kernel '{name}'; choose from {', '.join(NAMES)}")
    if unknown := sorted(set(given) - set(keys(name))):
        raise ValueError(f"the {name} kernel has no `{unknown[0]}`; it takes {', '.join(keys(name))}")

    geometries = ANY_GEOMETRY if name in _SUPPLIED else _BY_NAME[name].geometries
    geometry = given.get("geometry") if geometries else "signed"
    if geometry not in (geometries or ("signed",)):
        raise ValueError(
            f"the {name} kernel needs a `geometry` out of {', '.join(geometries)}:"
            " line for a coast or a river, radial for a plane"
        )
    if name in _SUPPLIED and _SUPPLIED[name][0] not in given:
        raise ValueError(f"the {name} kernel needs `{_SUPPLIED[name][0]}`")
    if name == "empirical":
        family, given["row"] = supplied.from_samples(given["distances"], given.get("weights"), geometry)
    elif name == "scipy":
        family = supplied.from_scipy(
            given["distribution"], given.get("arguments", {}), geometry, "truncate" in given
        )
    else:
        family = _BY_NAME[name]

    for parameter in family.parameters:
        if given.setdefault(parameter.name, parameter.default) is None:
            raise ValueError(f"the {name} kernel needs `{parameter.name}`")
    values = tuple(as_floats(given[parameter.name]) for parameter in family.parameters)
    single = Single.of(
        family, geometry, values, as_floats(given["truncate"]) if "truncate" in given else None
    )
    return mixture([single], [1], stay=given["stay"]) if "stay" in given else single


def mixture(kernels: Sequence[Kernel], weights: Sequence[Any], *, stay: Any = 0) -> Kernel:
    """Individuals that move choose among `kernels` by `weights`, which add up to 1."""
    if not kernels or len(kernels) != len(weights):
        raise ValueError("a mixture needs at least one kernel, and one weight for each")
    return Mixture(tuple(kernels), tuple(as_floats(weight) for weight in weights), as_floats(stay))


def name_of(law: Any) -> tuple[str, dict[str, Any]]:
    """The kernel name that `law` stands for, and the keywords that it implies."""
    if isinstance(law, str):
        return law, {}
    if np.ndim(law) == 1:
        return "empirical", {"distances": law}
    distribution, arguments = supplied.describe(law)
    return "scipy", {"distribution": distribution, "arguments": arguments}
