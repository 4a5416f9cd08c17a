"""The key `variables`: which names a variable may have, and which formulas may depend on which variables.

A variable is an ordinary setting at the path ("variables", name), so a case or the sweep changes it as it
would change any other. `schema.read_key` evaluates the formulas of a section with the variables of one point.
This file checks what concerns the study as a whole, and reads `disorder.variables`.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.formulas import (
    CONSTANTS,
    FUNCTIONS,
    NAME,
    evaluate,
    evaluated,
    formulas_in,
    is_formula,
    variables_in,
    with_formulas_replaced,
)
from heomcore._input.overrides import SHORT_KEYS, KeyPath, Layer, leaves
from heomcore._input.rows import frozen
from heomcore._input.text import show, suggest
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.disorder import SAMPLING_TOLERANCE
from heomcore._spectroscopy.quadrature import Lattice
from heomcore._spectroscopy.time_grids import DELAYS, FREQUENCIES
from heomcore._spectroscopy.variable_spread import VariableSpread
from heomcore._study.names import check_label
from heomcore._study.recording import with_defaults
from heomcore._study.sample import Disorder
from heomcore._study.schema import KEYS, PHYSICS, variables_of

# The names in a result besides those of the signals, the frequencies and the delays. The last three are the
# groups of spectra.nc. A test compares this list with a result that has everything.
_IN_RESULTS = """
    case site site_bra site_label exciton exciton_populations density decayed hamiltonian pulse pulse_spectrum
    response dq_response linear_response pathway dq_pathway part dq_part
    error_estimate error_parts estimate cause sampling_error sample_count pade_order ado_count mean_transition
    points responses checksums
""".split()  # noqa: SIM905


def declared_names(*documents: Mapping[str, Any]) -> list[str]:
    """Return the checked names that stand under the key `variables` in any of these settings."""
    given = (document.get("variables") for document in documents)
    return [_checked_name(name) for variables in given if isinstance(variables, dict) for name in variables]


def _checked_name(name: str) -> str:
    """Refuse a name that a formula could not use, or that would be ambiguous in a sweep or in a result."""
    check_label(name, "The variable name")
    if not NAME.fullmatch(name):
        remedy = "Use letters, digits and underscores, and start with a letter."
        raise StudyError(f"variables has the name {show(name)}, which no formula can use. {remedy}")
    of_signals = [signal + ending for signal in SIGNALS for ending in ("", "_error", "_imag", "_parts")]
    of_axes = [*FREQUENCIES, *DELAYS, *(f"{delay}_end_points" for delay in DELAYS)]
    owners: dict[str, Collection[str]] = {
        "a setting": [*KEYS, *SHORT_KEYS],
        "a variable or a dimension of the results": [*of_signals, *of_axes, *_IN_RESULTS],
        "a function or a constant": [*FUNCTIONS, *CONSTANTS],
    }
    for owner in (owner for owner, names in owners.items() if name in names):
        raise StudyError(f"variables.{name} has the name of {owner}. Rename it, as in {name}0.")
    return name


def names_in(changes: Iterable[tuple[KeyPath, Any]]) -> set[str]:
    """Return the names of the variables that the formulas in these settings use."""
    formulas = (found for path, value in changes for found in formulas_in(value, ".".join(path)))
    return {name for where, formula in formulas for name in variables_in(formula, where)}


def names_under(parent: KeyPath, changes: Iterable[tuple[KeyPath, Any]]) -> set[str]:
    """Return the keys that these changes set or remove in the mapping at `parent`, such as `variables`."""
    paths = (leaf for path, value in changes if path[0] == parent[0] for leaf, _ in leaves(path, value))
    return {leaf[len(parent)] for leaf in paths if leaf[: len(parent)] == parent and leaf != parent}


class VariableUses:
    """The formulas of one study that have one value for all of its points, and the checks on its variables.

    Such a formula stands in a key such as `time` or `frequency`, or in a range of the sweep.
    """

    def __init__(self, base: dict[str, Any]) -> None:
        self._base, self.values = base, variables_of(base)
        self._shared: list[tuple[str, str]] = []  # the dotted name and the text of each such formula

    def shared(self, value: Any, where: str) -> Any:
        """Return a setting that all points share, with its formulas evaluated. `check` must follow."""
        self._shared += formulas_in(value, where)
        return evaluated(value, self.values, where)

    def check(self, changes: Layer, in_file: Collection[str]) -> list[str]:
        """Refuse a variable that varies where it must not, and return a warning for each that does nothing.

        `changes` are those of all axes, and `in_file` the variables before any overrides were laid over them.
        """
        varied = names_under(("variables",), changes)
        in_base = ("disorder",), self._base.get("disorder")
        spread = names_under(("disorder", "variables"), [in_base, *changes])
        for where, formula in self._shared:
            for name in (name for name in variables_in(formula, where) if name in varied | spread):
                cause = "a case or the sweep changes" if name in varied else "disorder.variables spreads"
                fault = f"{where} is {show(formula)}, and {cause} {name}"
                raise StudyError(f"{fault}, but all points share that setting. Give it a number.")

        used = names_in([*(((key,), self._base.get(key)) for key in PHYSICS), *changes])
        mentioned = used | {name for where, text in self._shared for name in variables_in(text, where)}
        mentioned |= {name for text in _formulas_of_fit(self._base.get("fit")) for name in NAME.findall(text)}
        for name in sorted({*varied, *self.values}):
            _checked_name(name)
            if name not in mentioned and name not in in_file:  # most likely a slip for another name
                remedy = suggest(name, in_file) if in_file else "Use it in one, or remove it."
                raise StudyError(f"variables.{name} is set, but no formula uses it. {remedy}")
        return [
            f"variables.{name} is varied, but no formula of the model uses it, so it changes no spectrum. "
            f"Write ={name} where it should act."
            for name in sorted((varied | spread) - used)
        ]


def variable_spread(settings: Mapping[str, Any], disorder: Disorder) -> VariableSpread | None:
    """Check `disorder.variables` at the point with these `settings`, and return the spread of its system.

    Return None if no formula of this point's system uses any of those variables.
    """
    values, sigmas = variables_of(settings), disorder.variables or {}
    for name in (name for name in sigmas if name not in values):
        remedy = suggest(name, values) if values else "Give its mean under variables."
        raise StudyError(f"disorder.variables.{name} is no variable. {remedy}")
    others = (key for key in PHYSICS if key != "system")
    for where, formula in (found for key in others for found in formulas_in(settings.get(key), key)):
        for name in (name for name in variables_in(formula, where) if name in sigmas):
            raise StudyError(
                f"{where} is {show(formula)}, but {name} is in disorder.variables, and so may enter only "
                "system. Use another variable there."
            )

    def unless_spread(formula: str, where: str) -> object:
        return formula if sigmas.keys() & variables_in(formula, where) else evaluate(formula, values, where)

    # With the defaults filled in, a study and its record give equal spreads.
    system = with_defaults(
        with_formulas_replaced(settings["system"], unless_spread, "system"), ("system",), []
    )
    if not (used := sorted(names_in([(("system",), system)]))):
        return None
    means = {name: values[name] for name in used}
    sigmas = {name: sigmas[name] for name in used if name in sigmas}
    reach = Lattice.for_tolerance(disorder.tolerance or SAMPLING_TOLERANCE).reach
    return VariableSpread(frozen(system), frozen(means), frozen(sigmas), reach)


def _formulas_of_fit(value: object) -> Iterator[str]:
    """Yield each text under the key `fit` that may be a formula. Only a fit reads and checks them."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _formulas_of_fit(item)
    elif is_formula(value):
        yield value
