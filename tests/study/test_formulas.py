"""One formula: its arithmetic, and the refusal of everything else."""

import math

import pytest

from heomcore._errors import StudyError
from heomcore._input.formulas import evaluate, is_formula

VARIABLES = {"a": 2.0, "lambda": 35.0, "θ": 60.0, "None": 3.0, "e": 5.0, "in": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("=1 + a * 3 - 4 / 8", 6.5),
        ("=(1 + a) * 3", 9),
        ("=3 * a^2", 12),
        ("=-a^2", -4),
        ("=2^3^2", 512),
        ("=2**-a", 0.25),
        ("=2 * lambda + None + in", 80),
        ("=1e2 + e + 2E-1 + .5 + 010", 115.7),
        (" = a\n × 2 − 1", 3),
        ("=sqrt(abs(-a)) * exp(log(a))", 2 * math.sqrt(2)),
        ("=sin(pi / 6) + cos(pi) + tan(pi / 4)", 0.5),
        ("=sind(θ) * tand(θ) - cosd(θ + 360)", 1),
        ("=cosd(83)", math.cos(83 * math.pi / 180)),
    ],
)
def test_arithmetic(text, value):
    assert is_formula(text)
    assert evaluate(text, VARIABLES, "x") == pytest.approx(value, rel=1e-14)


def test_right_angles_are_exact():
    texts = ["=cosd(90)", "=sind(180)", "=cosd(-270)", "=sind(30)", "=cosd(120)"]
    assert [repr(evaluate(text, {}, "x")) for text in texts] == ["0.0", "0.0", "0.0", "0.5", "-0.5"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("=", "empty formula"),
        ("=lamda", "no variable lamda. Did you mean lambda"),
        ("=9**9**9", "too large"),
        ("=1 / (1e308 * 10)", "too large"),
        ("=1e999", "too large"),
        ("=10^13", "beyond"),
        ("=1 / (a - 2)", "divides by zero.* at a = 2"),
        ("=tand(90)", "not finite"),
        ("=sqrt(-a)", "not a finite real number"),
        ("=(-8)^(1/3)", "not a finite real number"),
        ("=log(0)", "not a finite real number"),
        ("=nan", "no variable nan"),
        ("=2j", "not arithmetic"),
        ("=2a", "write each product with"),
        ("=25 meV", "without units"),
        ("=a(3)", "unknown function a"),
        ("=sinh(1)", "unknown function sinh"),
        ("=sqrt", "without an argument"),
        ("=sqrt()", "not arithmetic"),
        ("=sqrt(*a)", "not arithmetic"),
        ("=sqrt(**a)", "not arithmetic"),
        ("=(a)(a)(a)", "not arithmetic"),
        ("=()", "not arithmetic"),
        ("=(1 + a", "brackets"),
        ("=1 if a else 2", "not arithmetic"),
        ("=a.real", "not arithmetic"),
        ("=a # note", "not arithmetic"),
        ("=1,5", "not arithmetic"),
        ("=7 // a", "not arithmetic"),
        ("=a < 3", "not arithmetic"),
        ("=[1][0]", "not arithmetic"),
        ("=len('text')", "not arithmetic"),
        ("=" + "(" * 400 + "1" + ")" * 400, "nests"),
        ("=" + "-" * 900 + "1", "nests"),
        ("=" + "1+" * 400 + "1", "nests"),
        ("=" + "1+" * 10**5 + "1", "longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_with_its_setting(text, cause):
    with pytest.raises(StudyError, match=f"^system.V is .*{cause}") as error:
        evaluate(text, VARIABLES, "system.V")
    assert len(str(error.value)) < 400
