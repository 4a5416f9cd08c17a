"""Formulas: text such as `=12.8 * cosd(twist)`, which stands for a number that depends on the variables.

Python's parser finds the structure of a formula, and `_compiled` turns that into a function of the variables.
Only arithmetic and the `FUNCTIONS` have a translation, so a formula can do nothing else. All arithmetic is in
floating point, where a huge power such as 9^9^9 overflows at once.

`inlining` marks each formula of a study as a `Formula`, since only there is it known which settings take
numbers. `evaluated` later replaces the marked formulas by their values. Throughout, `where` is the dotted
name of a setting, for messages.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeGuard

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.rows import Rows
from heomcore._input.text import show, suggest
from heomcore._input.values import Formula

Variables = Mapping[str, float]
_Function = Callable[[Variables], float]


def _in_degrees(function: Callable[[float], float]) -> Callable[[float], float]:
    """Return the sine or the cosine for degrees. It gives 0, ½ and 1 exactly, so 90° is a right angle."""

    def of_degrees(angle: float) -> float:
        value = function(math.radians(math.remainder(angle, 360)))
        nearest = round(2 * value) / 2
        return nearest if angle % 30 == 0 and math.isclose(value, nearest, abs_tol=1e-9) else value

    return of_degrees


_sind, _cosd = _in_degrees(math.sin), _in_degrees(math.cos)
FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "abs": abs,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "sind": _sind,
    "cosd": _cosd,
    "tand": lambda angle: _sind(angle) / _cosd(angle),
}
CONSTANTS = {"pi": math.pi}
_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # unlike **, it refuses a complex result
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
NAME = re.compile(r"[^\W\d]\w*")
"""The name of a variable or a function: letters of any alphabet, digits and underscores."""
_WORD = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}")  # a number or a name
_SIGNS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"})  # as people write or paste them
_ALLOWED = f"A formula has numbers without units, variables, + - * / ^ ( ), pi, and {', '.join(FUNCTIONS)}."
_TOO_DEEP = f"nests more than {limits.FORMULA_NESTING} operations. Simplify it."


class _Parsed(NamedTuple):
    function: _Function
    names: tuple[str, ...]  # of the variables, in the order of their first use


def is_formula(value: object) -> TypeGuard[str]:
    """Tell whether a value is text that starts with `=`. Where a number may stand, such text is a formula."""
    return isinstance(value, str) and value.lstrip().startswith("=")


def variables_in(text: str, where: str) -> tuple[str, ...]:
    """Return the names of the variables that a formula uses, or refuse it if it is not arithmetic."""
    try:
        return _parse(text).names
    except StudyError as error:
        raise StudyError(f"{where} is {show(text)}, which {error}") from None


def evaluate(text: str, variables: Variables, where: str) -> float:
    """Return the value of a formula, or refuse one that has no real value within `limits.MAGNITUDE`."""
    names = variables_in(text, where)
    for name in (name for name in names if name not in variables):
        remedy = (
            suggest(name, variables) if variables else f"Give it a value, as in variables: {{{name}: 1}}."
        )
        raise StudyError(f"{where} is {show(text)}, but there is no variable {name}. {remedy}")
    try:
        if abs(value := _parse(text).function(variables)) <= limits.MAGNITUDE:
            return value + 0.0
        fault = f"is beyond ±{limits.MAGNITUDE:g}"
    except OverflowError:
        fault = "is too large to be a finite number"
    except ZeroDivisionError:
        fault = "divides by zero, and so is not finite"
    except ValueError:  # such as the root of a negative number, or log(0)
        fault = "is not a finite real number"
    at = f" at {', '.join(f'{name} = {variables[name]:g}' for name in names)}" if names else ""
    raise StudyError(f"{where} is {show(text)}, which {fault}{at}. Correct the formula or its variables.")


@lru_cache(maxsize=4096)  # the points of a sweep, and the samples of disorder, have the same formulas
def _parse(text: str) -> _Parsed:
    """Parse a formula. The text of an error continues a sentence about the formula."""
    if len(text) > limits.FORMULA_LENGTH:
        raise StudyError(f"is longer than the limit of {limits.FORMULA_LENGTH:,} characters. Shorten it.")
    if not (source := " ".join(text.lstrip().removeprefix("=").translate(_SIGNS).split())):
        raise StudyError("is an empty formula. Write it after the =, as in =2 * gap.")
    for sign in re.findall(r"[^-+*/() ]|//", _WORD.sub(" ", source)):
        raise StudyError(f"is not arithmetic, since it has {show(sign)}. {_ALLOWED}")

    # Python sees each number and name as one of _0, _1, …, so its rules for words do not apply: `lambda` is a
    # name like any other, and 010 is ten.
    words = list(dict.fromkeys(_WORD.findall(source)))
    try:
        tree = ast.parse(_WORD.sub(lambda word: f" _{words.index(word[0])} ", source).strip(), mode="eval")
    except (RecursionError, MemoryError):  # the parser's own limits on nesting
        raise StudyError(_TOO_DEEP) from None
    except SyntaxError as error:
        slip = f"is not arithmetic. Check its brackets, and write each product with *. {_ALLOWED}"
        raise StudyError(_TOO_DEEP if "nested" in error.msg else slip) from None
    names = (word for word in words if NAME.fullmatch(word) and word not in FUNCTIONS | CONSTANTS)
    return _Parsed(_compiled(tree.body, {f"_{n}": word for n, word in enumerate(words)}, 0), tuple(names))


def _compiled(node: ast.expr, words: Mapping[str, str], depth: int) -> _Function:
    """Return the function that computes one node of a formula, which lies inside `depth` operations.

    `words` holds the number or the name that each of the parser's names stands for.
    """
    if depth > limits.FORMULA_NESTING:
        raise StudyError(_TOO_DEEP)
    match node:
        case ast.Name(name):
            return _compiled_word(words[name])
        case ast.BinOp(left, sign, right):
            operation, operands = _OPERATORS[type(sign)], [left, right]
        case ast.UnaryOp(sign, operand):
            operation, operands = _OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(name), [argument], []) if words[name] in FUNCTIONS:
            operation, operands = FUNCTIONS[words[name]], [argument]
        case ast.Call(ast.Name(name)) if words[name] not in FUNCTIONS:
            remedy = f"For a product, write *. The functions are {', '.join(FUNCTIONS)}."
            raise StudyError(f"has the unknown function {words[name]}. {remedy}")
        case _:
            raise StudyError(f"is not arithmetic. {_ALLOWED}")
    functions = [_compiled(operand, words, depth + 1) for operand in operands]

    def compute(variables: Variables) -> float:
        if not math.isfinite(value := operation(*(function(variables) for function in functions))):
            raise OverflowError  # a product overflows in silence, and a later division would hide that
        return value

    return compute


def _compiled_word(word: str) -> _Function:
    """Return the function that gives the value of a number, a constant or a variable."""
    if word in FUNCTIONS:
        raise StudyError(f"has the function {word} without an argument. Write {word}(...).")
    if NAME.fullmatch(word) and word not in CONSTANTS:
        return lambda variables: float(variables[word])
    if math.isinf(number := CONSTANTS.get(word) or float(word)):
        raise StudyError("has a number that is too large to be finite. Correct it.")
    return lambda variables: number


# Formulas inside nested settings


def marked(value: Any, where: str) -> Any:
    """Return a number or a table with each text that starts with `=` as a checked `Formula`, at any depth."""
    if isinstance(value, dict):
        return {key: marked(item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [marked(item, f"{where}.{position}") for position, item in enumerate(value, 1)]
    if not is_formula(value):
        return value
    variables_in(value, where)
    return Formula(value)


def has_formulas(value: object) -> bool:
    """Tell whether a setting, or an object of settings, holds a `Formula` at any depth."""
    if isinstance(value, int | float | str | None):
        return isinstance(value, Formula)
    if not isinstance(value, Rows):
        return any(map(has_formulas, _parts(value).values()))
    if has_formulas not in value.readings:  # thousands of points may share one large table
        value.readings[has_formulas] = not value.file and any(map(has_formulas, value))
    return bool(value.readings[has_formulas])


def formulas_in(value: object, where: str) -> Iterator[tuple[str, Formula]]:
    """Yield the dotted name and the text of each `Formula` in a setting."""
    if isinstance(value, Formula):
        yield where, value
    elif has_formulas(value):
        for step, item in _parts(value).items():
            yield from formulas_in(item, f"{where}.{step}")


def with_formulas_replaced(value: Any, replacement: Callable[[Formula, str], object], where: str) -> Any:
    """Return a setting with `replacement(formula, its dotted name)` in the place of each `Formula`."""
    if isinstance(value, Formula):
        return replacement(value, where)
    if not has_formulas(value):
        return value
    parts = {k: with_formulas_replaced(x, replacement, f"{where}.{k}") for k, x in _parts(value).items()}
    if isinstance(value, Rows):
        return Rows(parts.values(), **value.__getstate__())
    return parts if isinstance(value, Mapping) else list(parts.values())


def evaluated(value: Any, variables: Variables, where: str) -> Any:
    """Return a setting with each `Formula` replaced by its value."""
    return with_formulas_replaced(value, lambda formula, at: evaluate(formula, variables, at), where)


def _parts(value: Any) -> Mapping[Any, Any]:
    """Return the items of a list by their positions from 1, or those of a mapping or an object by key."""
    if isinstance(value, list | tuple):
        return dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        return value
    return dict(value._given()) if hasattr(value, "_given") else {}
