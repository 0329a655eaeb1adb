"""Formulas as R and Stan write them. The expected values are closed forms."""

from math import atan, e, erfc, exp, isnan, log, nan, pi, sqrt

import pytest

import sweep
from sweep.studies.grammar.expressions import Expression


def value(source, x=2.0):
    return float(Expression(source, "here", {"x": "x"})({"x": x}))


def upper_tail(z):
    return erfc(z / sqrt(2)) / 2


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x > 1 & x < 3", 1),
        ("x > 1 | x > 5 & x < 0", 1),
        ("(x > 1 || x > 5) && x < 0", 0),
        ("!x > 3", 1),
        ("!(x != 2) & TRUE", 1),
        ("x * 5 %% 3", 4),
        ("(x * 5) %% 3", 1),
        ("12 / x * 7 %% 4 %% 2", 6),
        ("7 %% 4 * x", 6),
        ("-x %% 3", 1),
        ("x ^ 3 %% 5", 3),
        ("x * 7 %/% 2", 6),
        ("x .* 3 ./ 2.*x .^ 2", 12),
        ("-x ^ 2", -4),
        ("x ^ 3 ^ 2", 512),
        ("pmin(x, 1, 5) + pmax(x, 7)", 8),
        ("log(8, base = x) + log(100, 10)", 5),
        ("round(x / 3, 2) + round(2.5)", 2.67),
        ("inv_logit(x)", 1 / (1 + exp(-2))),
        ("boot::inv.logit(x)", 1 / (1 + exp(-2))),
        ("plogis(x, location = 1, scale = 2, lower.tail = FALSE)", 1 / (1 + exp(0.5))),
        ("Phi(x) + pi()", 1 - upper_tail(2) + pi),
        ("dnorm(x)", exp(-2) / sqrt(2 * pi)),
        ("dnorm(sd = 2, x, 1)", exp(-1 / 8) / sqrt(8 * pi)),
        ("dnorm(x, mean = pmin(1, x), 2, log = TRUE)", -1 / 8 - log(8 * pi) / 2),
        ("pnorm(x, 1, 0.5)", 1 - upper_tail(2)),
        ("pnorm(10 * x, lower = F)", upper_tail(20)),
        ("pnorm(q = -x, log.p = TRUE)", log(upper_tail(2))),
        ("qnorm(pnorm(x, 1, 3, FALSE), 1, 3, FALSE)", 2),
        ("dlnorm(x, meanlog = log(2), sdlog = 1)", 1 / sqrt(8 * pi)),
        ("plnorm(x, log(2))", 0.5),
        ("dgamma(x, shape = 2, rate = 3)", 18 * exp(-6)),
        ("dgamma(x, 2, scale = 4)", exp(-0.5) / 8),
        ("pgamma(x, 1, rate = 3)", 1 - exp(-6)),
        ("qgamma(0.5, 1, scale = x)", 2 * log(2)),
        ("dweibull(x, 2, 2) + pweibull(x, 2, 2)", 1 / e + 1 - 1 / e),
        ("dunif(x, min = 1, max = 5) + punif(x, 1, 5)", 0.5),
        ("dexp(x, 3)", 3 * exp(-6)),
        ("dbeta(1 / x, 2, shape2 = 3)", 1.5),
        ("dt(x, df = 1)", 1 / (5 * pi)),
        ("pcauchy(x)", 0.5 + atan(2) / pi),
        ("dpois(x, lambda = 3)", 4.5 * exp(-3)),
        ("dbinom(x, size = 3, prob = 0.5)", 3 / 8),
    ],
)
def test_a_formula_means_what_it_does_in_r(source, expected):
    assert value(source) == pytest.approx(expected, rel=1e-12, abs=0)


def test_an_integral_model_as_r_writes_it():
    integral = {
        "lower": -1,
        "upper": 5,
        "survival": "inv_logit(0.4054651)",
        "fecundity": "ifelse(size > -2 & size < 9, 0.7, 0)",
        "growth": "dnorm(next_size, mean = 1 + 0.5 * size, sd = 0.4)",
        "offspring": "dnorm(next_size, 0.5, 0.2) / (1 - pnorm(-1, 0.5, 0.2))",
    }
    cell = sweep.run({"model": {"integral": integral, "dispersal": [{"kernel": "normal", "sd": 1}]}})
    assert cell["lambda_"] == pytest.approx(0.6 + 0.7)
    assert cell["c_star"] == pytest.approx(sqrt(2 * log(1.3)))


def test_missing_values_follow_r():
    assert [value(source, nan) for source in ("x > 0 & FALSE", "x > 0 | TRUE")] == [0, 1]
    unknowable = ("x > 0 & TRUE", "x | FALSE", "!x", "dlnorm(x)", "dunif(x)", "ifelse(x > 1, 1, 0)")
    assert all(isnan(value(source, nan)) for source in unknowable)


def test_the_third_argument_of_dgamma_stays_a_scale():
    with pytest.warns(sweep.StudyWarning, match="a scale here, but a rate in R"):
        assert value("dgamma(x, 2, 4)") == pytest.approx(exp(-0.5) / 8)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("dnorm(x, sigma = 1)", r"unknown argument `sigma`; write dnorm\(x, mean, sd, log\)"),
        ("dnorm(x, sd = 1, s = 2)", "`sd` twice"),
        ("dbeta(x, 2)", "`shape2` is missing"),
        ("dgamma(x, 2, rate = 1, scale = 1)", "both `rate` and `scale`"),
        ("pgamma(x, 2, 3)", "scale = …, rate = …"),
        ("dt(x, 3, 1)", "wrong number of arguments"),
        ("pnorm(x, lower.tail = x)", "TRUE or FALSE for `lower.tail`"),
        ("pmin(x, 1, na.rm = TRUE)", "leave out `na.rm`"),
        ("x > 1 ? 1 : 0", "ifelse"),
        ("50%", "percentage as a share"),
        ("1 < x < 3", "may hold only"),
        ("dnorm(*x)", "may hold only"),
        ("dnorm(x, **x)", "unknown argument"),
    ],
)
def test_a_faulty_formula(source, message):
    with pytest.raises(sweep.InputError, match=message):
        value(source)
