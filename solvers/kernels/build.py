"""Make kernels by name, from samples or from a distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import as_floats
from solvers.kernels import supplied, wind
from solvers.kernels.cutting import Cut
from solvers.kernels.families import FAMILIES
from solvers.kernels.family import ANY_GEOMETRY, PLANAR
from solvers.kernels.kernel import InSequence, Kernel, Mixture, Single

WIND, SEQUENCE = "wind", "sequence"
_CUTS = ("truncate", "farthest_of")
_BY_NAME = FAMILIES | {"normal": FAMILIES["gaussian"]}  # as R and Stan call it
# The kernels that are no row of the table: the keys that they need, and those that they may have.
_OTHERS = {
    "empirical": (("distances",), ("weights", "scale", "geometry", "stay", *_CUTS)),
    "scipy": (("distribution",), ("arguments", "scale", "geometry", "stay", *_CUTS)),
    WIND: (wind.TRAITS, ("geometry", "stay", *_CUTS)),
    SEQUENCE: (("parts",), ("stay",)),
}
NAMES = (*_BY_NAME, *_OTHERS)

Law = str | ArrayLike | supplied.Frozen


def keys(name: str) -> tuple[str, ...]:
    """Every keyword that `kernel(name, ...)` takes."""
    if name in _OTHERS:
        needed, optional = _OTHERS[name]
        return (*needed, *optional)
    family = _BY_NAME[name]
    geometry = ("geometry",) if family.geometries else ()
    cuts = _CUTS if family.truncatable else ()
    return (*(parameter.name for parameter in family.parameters), *geometry, "stay", *cuts)


def kernel(law: Law, /, **parameters: wind.Speed | Sequence[Kernel] | None) -> Kernel:
    """A dispersal kernel. Numeric parameters may be arrays, which broadcast against the model's.

    Args:
        law: A kernel's name, a frozen `scipy.stats` distribution, or a list of measured distances.
        **parameters: Those of the kernel, as the manual's page on kernels lists them. Laws of distance need
            `geometry`: "line", "radial" or, for displacements, "signed". `stay` is the share that does not
            move. `truncate` is the greatest distance; `farthest_of=N` puts it at the 1 - 1/N quantile.
            A "sequence" takes a list of kernels as `parts`. For the two speeds of "wind", a list holds
            records, a dict names a distribution, and a NumPy array has one speed for each scenario.

    Returns:
        A kernel for `solve`, `Dispersal` or `mixture`. Its `log_mgf(s)` is ln E[e^{sx}].

    Example:
        >>> round(float(solvers.kernel("gaussian", sd=2).log_mgf(0.5)), 3)
        0.5
    """
    name, implied = name_of(law)
    given: dict[str, Any] = {key: value for key, value in (implied | parameters).items() if value is not None}
    if name not in NAMES:
        raise ValueError(f"there is no kernel '{name}'; choose from {', '.join(NAMES)}")
    if unknown := sorted(set(given) - set(keys(name))):
        raise ValueError(f"the {name} kernel has no `{unknown[0]}`; it takes {', '.join(keys(name))}")
    geometry = _geometry(name, given.get("geometry"))
    if missing := [key for key in _needed(name) if key not in given]:
        raise ValueError(f"the {name} kernel needs `{missing[0]}`")

    cut = Cut(*(as_floats(given[key]) if key in given else None for key in _CUTS))
    if name == SEQUENCE:
        made = _sequence(given["parts"])
    elif name == WIND:
        made = wind.wind(given, geometry, cut)
    else:
        made, _ = cut.apply(_uncut(name, geometry, given, will_be_cut=not cut.is_absent), np.zeros(()))
    return mixture([made], [1], stay=given["stay"]) if "stay" in given else made


def mixture(kernels: Sequence[Kernel], weights: Sequence[ArrayLike], *, stay: ArrayLike = 0) -> Kernel:
    """A kernel under which each individual makes the move of one of several kernels.

    Args:
        kernels: The parts, from `kernel` or `mixture`.
        weights: The share of movers that takes each part. They add up to 1, and each may be an array.
        stay: The share that does not move at all.

    Returns:
        A kernel with m(s) = stay + (1 - stay) Σ weight × m_part(s).

    Example:
        >>> near, far = solvers.kernel("gaussian", sd=1), solvers.kernel("laplace", scale=5)
        >>> seeds = solvers.mixture([near, far], [0.99, 0.01])
    """
    if not kernels or len(kernels) != len(weights):
        raise ValueError("a mixture needs at least one kernel, and one weight for each")
    return Mixture(tuple(kernels), tuple(as_floats(weight) for weight in weights), as_floats(stay))


def name_of(law: Law) -> tuple[str, dict[str, object]]:
    """The kernel name that `law` stands for, and the keywords that it implies."""
    if isinstance(law, str):
        return law, {}
    if np.ndim(law) == 1:  # type: ignore[arg-type]
        return "empirical", {"distances": law}
    distribution, arguments = supplied.describe(law)  # type: ignore[arg-type]
    return "scipy", {"distribution": distribution, "arguments": arguments}


def _needed(name: str) -> Sequence[str]:
    if name in _OTHERS:
        return _OTHERS[name][0]
    return [parameter.name for parameter in _BY_NAME[name].parameters if parameter.default is None]


def _geometry(name: str, given: object) -> str:
    if "geometry" not in keys(name):
        return "signed"
    allowed = _BY_NAME[name].geometries if name in _BY_NAME else PLANAR if name == WIND else ANY_GEOMETRY
    if given not in allowed:
        raise ValueError(
            f"the {name} kernel needs a `geometry` out of {', '.join(allowed)}:"
            " line for a coast or a river, radial for a plane"
        )
    return str(given)


def _uncut(name: str, geometry: str, given: dict[str, Any], will_be_cut: bool) -> Single:
    if name == "empirical":
        family, row = supplied.from_samples(given["distances"], given.get("weights"), geometry)
        given = given | {"row": row}
    elif name == "scipy":
        family = supplied.from_scipy(given["distribution"], given.get("arguments", {}), geometry, will_be_cut)
    else:
        family = _BY_NAME[name]
    values = tuple(as_floats(given.get(one.name, one.default)) for one in family.parameters)
    return Single.of(family, geometry, values)


def _sequence(parts: object) -> Kernel:
    if not (isinstance(parts, list | tuple) and parts and all(isinstance(part, Kernel) for part in parts)):
        raise ValueError("the `parts` of a sequence must be a list of at least one kernel")
    return InSequence(tuple(parts))
