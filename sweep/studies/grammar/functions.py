"""The functions that expressions may call, with R's names for their arguments."""

import ast
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from solvers.arrays import Floats

Compute = Callable[..., Floats]

# Arguments that are TRUE or FALSE, with their defaults.
_DENSITY_FLAGS = {"log": 0.0}
_TAIL_FLAGS = {"lower_tail": 1.0, "log_p": 0.0}
_TRUTHS = {"TRUE": 1.0, "T": 1.0, "True": 1.0, "1": 1.0, "FALSE": 0.0, "F": 0.0, "False": 0.0, "0": 0.0}


@dataclass(frozen=True)
class Function:
    """`compute` takes all `arguments` in order. The last `named_only` of them cannot be given by position."""

    compute: Compute
    arguments: tuple[str, ...] = ("x",)
    defaults: Mapping[str, float] = field(default_factory=dict)
    named_only: int = 0
    repeats: bool = False  # takes any further values, as `min` does

    def bind(self, call: ast.Call) -> list[ast.expr]:
        """The operands of a call, matched as R does: by name, by the start of a name, then by position.

        A `ValueError` says what does not fit.
        """
        if self.repeats:
            if call.keywords or len(call.args) < len(self.arguments):
                raise ValueError("has the wrong arguments")
            return list(call.args)
        given: dict[str, ast.expr] = {}
        for keyword in call.keywords:
            name = self._argument(keyword.arg or "**")
            if name in given:
                raise ValueError(f"gives `{name}` twice")
            given[name] = keyword.value
        positional = self.arguments[: len(self.arguments) - self.named_only]
        free = [name for name in positional if name not in given]
        if len(call.args) > len(free):
            raise ValueError("has the wrong number of arguments")
        given |= dict(zip(free, call.args, strict=False))
        if {"rate", "scale"} <= set(given):
            raise ValueError("gives both `rate` and `scale`")
        return [self._operand(name, given.get(name)) for name in self.arguments]

    def _argument(self, written: str) -> str:
        if written in self.arguments:
            return written
        started = [name for name in self.arguments if name.startswith(written)]
        if len(started) != 1:
            raise ValueError(f"has an unknown argument `{written}`")
        return started[0]

    def _operand(self, name: str, written: ast.expr | None) -> ast.expr:
        if written is None:
            if name not in self.defaults:
                raise ValueError(f"has the wrong number of arguments: `{name}` is missing")
            return ast.Constant(self.defaults[name])
        if name not in _DENSITY_FLAGS | _TAIL_FLAGS:
            return written
        if not isinstance(written, ast.Name | ast.Constant) or ast.unparse(written) not in _TRUTHS:
            raise ValueError(f"needs TRUE or FALSE for `{name.replace('_', '.')}`")
        return ast.Constant(_TRUTHS[ast.unparse(written)])

    @property
    def signature(self) -> str:
        """The arguments as a user writes them."""
        first_named = len(self.arguments) - self.named_only
        written = [
            name.replace("_", ".") + (" = …" if position >= first_named else "")
            for position, name in enumerate(self.arguments)
        ]
        return ", ".join(written + ["..."] * self.repeats)


@dataclass(frozen=True)
class _Distribution:
    """One of R's families, such as `dnorm`, `pnorm` and `qnorm`."""

    scipy_name: str
    parameters: dict[str, float | None]  # with their defaults
    scipy_arguments: Callable[..., tuple[Floats | float, ...]] = lambda *values: values
    # Plain formulas, which spare the most used functions the import and the checks of scipy.stats.
    density: Compute | None = None
    standard_cdf: Compute | None = None  # of a symmetric family with a location and a scale
    standard_quantile: Compute | None = None

    def _scipy(self, method: str, x: Floats, parameters: list[Floats]) -> Floats:
        from scipy import stats

        family = getattr(stats, self.scipy_name)
        if isinstance(family, stats.rv_discrete):
            method = method.replace("pdf", "pmf")
        return np.asarray(getattr(family, method)(x, *self.scipy_arguments(*parameters)))

    def d(self, x: Floats, *operands: Floats) -> Floats:
        *parameters, log = operands
        if self.density and not log:
            return self.density(x, *parameters)
        return self._scipy("logpdf" if log else "pdf", x, parameters)

    def p(self, q: Floats, *operands: Floats) -> Floats:
        *parameters, lower_tail, log = operands
        if self.standard_cdf and not log:
            location, scale = parameters
            z = np.where(scale > 0, (q - location) / scale, math.nan)
            return self.standard_cdf(z if lower_tail else -z)
        return self._scipy(("log" if log else "") + ("cdf" if lower_tail else "sf"), q, parameters)

    def q(self, p: Floats, *operands: Floats) -> Floats:
        *parameters, lower_tail, log = operands
        p = np.exp(p) if log else p
        if self.standard_quantile:
            location, scale = parameters
            z = self.standard_quantile(p)
            return np.where(scale > 0, location + scale * (z if lower_tail else -z), math.nan)
        return self._scipy("ppf" if lower_tail else "isf", p, parameters)

    def functions(self, name: str) -> dict[str, Function]:
        defaults = {key: value for key, value in self.parameters.items() if value is not None}
        kinds = {
            "d": (self.d, "x", _DENSITY_FLAGS),
            "p": (self.p, "q", _TAIL_FLAGS),
            "q": (self.q, "p", _TAIL_FLAGS),
        }
        functions = {}
        for letter, (compute, first, flags) in kinds.items():
            arguments = (first, *self.parameters, *flags)
            positional = _POSITIONAL.get(letter + name, len(arguments))
            named_only = len(arguments) - positional
            functions[letter + name] = Function(compute, arguments, defaults | flags, named_only)
        return functions


# How many arguments may go without a name, where R would read the next as another: `rate`, or `ncp`.
_POSITIONAL = {"dgamma": 3, "pgamma": 2, "qgamma": 2}
_POSITIONAL |= {"dt": 2, "pt": 2, "qt": 2, "dbeta": 3, "pbeta": 3, "qbeta": 3}


def _dnorm(x: Floats, mean: Floats, sd: Floats) -> Floats:
    """In place, since on a mesh this is the largest array and most of the cost of building a model."""
    sd = np.where(sd > 0, sd, math.nan)
    density = np.empty(np.broadcast_shapes(np.shape(x), np.shape(mean), sd.shape))
    np.subtract(x, mean, out=density)
    density /= sd
    np.square(density, out=density)
    density *= -0.5
    np.exp(density, out=density)
    density *= 1 / (sd * math.sqrt(2 * math.pi))
    return density


def _dlnorm(x: Floats, meanlog: Floats, sdlog: Floats) -> Floats:
    return np.where(x <= 0, 0.0, _dnorm(np.log(x), meanlog, sdlog) / x)


def _dgamma(x: Floats, shape: Floats, scale: Floats, rate: Floats) -> Floats:
    scale = scale / rate  # at most one of them is given
    log = special.xlogy(shape - 1, x / scale) - x / scale - special.gammaln(shape) - np.log(scale)
    return np.where(np.minimum(shape, scale) > 0, np.where(x <= 0, 0.0, np.exp(log)), math.nan)


def _dweibull(x: Floats, shape: Floats, scale: Floats) -> Floats:
    density = shape / scale * (x / scale) ** (shape - 1) * np.exp(-((x / scale) ** shape))
    return np.where(np.minimum(shape, scale) > 0, np.where(x <= 0, 0.0, density), math.nan)


def _dunif(x: Floats, low: Floats, high: Floats) -> Floats:
    return np.where(np.isnan(x), math.nan, ((x >= low) & (x <= high)) / (high - low))


DISTRIBUTIONS = {
    "norm": _Distribution(
        "norm",
        {"mean": 0, "sd": 1},
        density=_dnorm,
        standard_cdf=special.ndtr,
        standard_quantile=special.ndtri,
    ),
    "logis": _Distribution(
        "logistic", {"location": 0, "scale": 1}, standard_cdf=special.expit, standard_quantile=special.logit
    ),
    "lnorm": _Distribution(
        "lognorm", {"meanlog": 0, "sdlog": 1}, lambda mean, sd: (sd, 0, np.exp(mean)), _dlnorm
    ),
    "gamma": _Distribution(
        "gamma", {"shape": None, "scale": 1, "rate": 1}, lambda k, scale, rate: (k, 0, scale / rate), _dgamma
    ),
    "weibull": _Distribution(
        "weibull_min", {"shape": None, "scale": 1}, lambda shape, scale: (shape, 0, scale), _dweibull
    ),
    "unif": _Distribution("uniform", {"min": 0, "max": 1}, lambda low, high: (low, high - low), _dunif),
    "exp": _Distribution("expon", {"rate": 1}, lambda rate: (0, 1 / rate)),
    "beta": _Distribution("beta", {"shape1": None, "shape2": None}),
    "t": _Distribution("t", {"df": None}),
    "cauchy": _Distribution("cauchy", {"location": 0, "scale": 1}),
    "pois": _Distribution("poisson", {"lambda": None}),
    "binom": _Distribution("binom", {"size": None, "prob": None}),
}


def _log(x: Floats, base: Floats) -> Floats:
    return np.asarray(np.log(x) / np.where(base == math.e, 1.0, np.log(base)))


def _round(x: Floats, digits: Floats) -> Floats:
    return np.asarray(np.round(x * 10.0**digits) / 10.0**digits)


def _ifelse(test: Floats, yes: Floats, no: Floats) -> Floats:
    return np.where(np.isnan(test), test, np.where(test, yes, no))


def _reduction(pairwise: np.ufunc) -> Function:
    return Function(lambda *values: functools.reduce(pairwise, values), ("x", "y"), repeats=True)


_AS_IN_NUMPY = "exp expm1 log10 log2 log1p sqrt abs sign sin cos tan sinh cosh tanh floor ceil trunc square"
FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": Function(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    **{name: _reduction(np.minimum) for name in ("min", "pmin", "fmin")},
    **{name: _reduction(np.maximum) for name in ("max", "pmax", "fmax")},
    **{name: Function(special.expit) for name in ("logistic", "inv_logit", "invlogit", "ilogit", "expit")},
    "log": Function(_log, ("x", "base"), {"base": math.e}),
    "round": Function(_round, ("x", "digits"), {"digits": 0}),
    "ceiling": Function(np.ceil),
    "pow": Function(np.power, ("x", "y")),
    "gamma": Function(special.gamma),
    "lgamma": Function(special.gammaln),
    "ifelse": Function(_ifelse, ("test", "yes", "no")),
    "logit": Function(special.logit, ("p",)),
    "Phi": Function(special.ndtr),
    "inv_Phi": Function(special.ndtri, ("p",)),
    "cloglog": Function(lambda p: np.log(-np.log1p(-p)), ("p",)),
    "inv_cloglog": Function(lambda x: -np.expm1(-np.exp(x))),
    "log1m": Function(lambda x: np.log1p(-x)),
    "log1p_exp": Function(lambda x: np.logaddexp(0, x)),
}
for _name, _distribution in DISTRIBUTIONS.items():
    FUNCTIONS |= _distribution.functions(_name)


def _and(*tests: Floats) -> Floats:
    """As in R, one false test settles it, even where another is missing."""
    stacked = np.stack(np.broadcast_arrays(*tests))
    return np.where((stacked == 0).any(axis=0), 0.0, np.where(np.isnan(stacked).any(axis=0), math.nan, 1.0))


def _not(test: Floats) -> Floats:
    return np.where(np.isnan(test), math.nan, test == 0)


def _comparison(compare: np.ufunc) -> Compute:
    """A comparison must not turn a missing value into "no"."""
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), math.nan, compare(left, right))


OPERATORS: dict[type, Compute] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
    ast.Eq: _comparison(np.equal),
    ast.NotEq: _comparison(np.not_equal),
    ast.And: _and,
    ast.Or: lambda *tests: _not(_and(*map(_not, tests))),
    ast.Not: _not,
}
