"""Which outputs a study can give."""

from collections.abc import Iterable

from solvers.quantities import DEFAULT, Needs
from sweep.errors import InputError, listing
from sweep.outputs import BY_PROCESS, OF_RANDOM_YEARS, OUTPUTS


class Offer:
    """The outputs that have a meaning under an `order` of environments, or in a constant one."""

    def __init__(self, order: str | None, is_integral: bool, has_parameters: bool) -> None:
        self.names = [name for name in OUTPUTS if name not in OF_RANDOM_YEARS]
        self.default: tuple[str, ...] = DEFAULT
        if order is not None:
            self.names = [name for name in self.names if OUTPUTS[name].needs is Needs.NOTHING]
            self.default = tuple(name for name in DEFAULT if name in self.names)
        if order == "random":
            self.names += OF_RANDOM_YEARS
            self.default += ("lambda_error", "c_star_error")
        if not is_integral:
            self.names = [name for name in self.names if name not in BY_PROCESS]
        self._is_integral = is_integral
        self._by_entry_only = not has_parameters
        if self._by_entry_only:
            self.names = [name for name in self.names if OUTPUTS[name].items != "parameter"]

    def require(self, names: Iterable[str], place: str) -> None:
        for name in (name for name in names if name not in self.names):
            if name in BY_PROCESS and not self._is_integral:
                raise InputError(
                    f"{place}: {name} needs an integral model; ask for {name.replace('process', 'entry')}"
                )
            if OUTPUTS[name].items == "parameter" and self._by_entry_only:
                raise InputError(f"{place}: the model has no numeric parameter; ask for entry_{name}")
            if name in OF_RANDOM_YEARS:
                raise InputError(
                    f'{place}: {name} needs [model.environments] with order = "random"; leave it out'
                )
            raise InputError(
                f"{place}: {name} has no agreed meaning in a varying environment; choose from"
                f" {listing(one for one in self.names if not OUTPUTS[one].of)} and their elasticities"
            )
