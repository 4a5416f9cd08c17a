"""Forecasts: the likely size of each family's hierarchy, from formulas alone and before anything runs.

A forecast gives every task its cost, for plans and for the memory that jobs ask for. This module also refuses
a study that exceeds the memory at every tolerance, and names the setting that is to blame.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import log2, prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._run.tasks import Task
from heomcore._spectroscopy.cost import PROCESS_BYTES, ProblemSize
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.memory import GIB, allowed_bytes
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore._stages.converge import Converge

if TYPE_CHECKING:  # a job should not wait for the code that reads studies
    from heomcore._study import ResolvedStudy

# The most families that get a forecast each, without and with fitted baths, which are far slower to forecast.
_MOST_FORECASTS, _MOST_WITH_FITS = 64, 3
_SHORT_GRID = 10  # a refusal does not blame a given grid of up to this many times, as it can hardly shrink
MOST_STATES = 1000
"""The most singly excited states that planning builds. More take seconds and hundreds of MiB."""


class Forecast(NamedTuple):
    """What `Converge` is likely to choose for one family."""

    pade: int
    ado_count: int
    bath_errors: tuple[float, ...]  # of each bath's expansion
    bath_terms: tuple[str, ...]  # what the hierarchy holds of each bath, in words
    criterion: float  # min(Γ_N/Ω, κ_N), by which the paper judges a Padé order
    size: ProblemSize


def forecasts(stages: list[Converge]) -> list[Forecast]:
    """Return a forecast for each stage. In a large sweep, the stages that are much alike share one."""

    def key(stage: Converge) -> str:
        if any(bath.is_fitted for bath in stage.variants[0].thermal_baths):
            return stage.name if len(stages) <= _MOST_WITH_FITS else _likeness(stage, classes=1)
        return stage.name if len(stages) <= _MOST_FORECASTS else _likeness(stage, classes=2)

    keys, known = list(map(key, stages)), dict[str, Forecast]()
    for name, stage in zip(keys, stages, strict=True):
        known[name] = known.get(name) or _forecast(stage)
    return [known[name] for name in keys]


def _likeness(stage: Converge, classes: int) -> str:
    """Return a hash that similar problems share. `classes` is the number of bins for each factor of 2."""
    physics = stage.variants[0]
    system, excited = physics.system, physics.system._excited
    gap, coupling = np.ptp(excited.diagonal().real), np.abs(excited - np.diag(excited.diagonal())).max()
    # The offsets, in cm⁻¹, put all small gaps and all small couplings into one class.
    values: list[object] = [float(gap) + 100, float(coupling) + 30, physics.temperature]
    for part in (*physics.baths, physics.numerics):
        values += [type(part).__name__, *part.__getstate__().values()]
    rounded = (round(classes * log2(x)) if isinstance(x, float) and x > 0 else x for x in values)
    return digest(
        *rounded, *system._sizes.values(), system._has_vector_dipoles, stage.spread.has_many_samples
    )


def _forecast(stage: Converge) -> Forecast:
    """Estimate the hierarchy on a model without the large matrices, and then put in the true sizes.

    That model lacks the doubly excited states, and also the vibrations if they make many states.
    """
    physics = stage.variants[0]
    states = physics.system._sizes
    system = physics.system._without_vibrations() if states["e"] > MOST_STATES else physics.system
    small = replace(stage, variants=(replace(physics, system=system, doubles=False),), spread=Spread(()))
    problem = small.problem_at(stage.first_tolerance())
    size = problem.size(problem.expected_extent)
    true_states = states["g"], states["e"], states["f"] * physics.doubles
    size = replace(size, states=true_states, skips_fe=physics.skips_fe)
    pade, expansions, errors, visible_error = problem.expansions
    terms, held_errors = [], []
    for number, (bath, expansion) in enumerate(zip(problem.baths, expansions, strict=True)):
        is_held, is_common = number in problem.held_baths, number in problem.models[0].common
        otherwise = "exact, with no hierarchy" if is_common else "counted with a stronger bath of its shape"
        terms.append(bath.describe(expansion) if is_held else otherwise)
        held_errors.append(visible_error if number in problem.merged_baths else errors[number] * is_held)
    criterion = problem.demand.criterion(problem.baths, pade)[0]
    return Forecast(pade, round(size.ados), tuple(held_errors), tuple(terms), criterion, size)


def require_room_for_model(study: "ResolvedStudy", tasks: Sequence[Task]) -> None:
    """Refuse if one point's `tasks` exceed the memory limit even on the smallest hierarchy.

    To find the cause, the cost is estimated again with only one state in each manifold. If it is still
    too large, the axes of times and frequencies are to blame, and otherwise the number of states.
    """
    limit = allowed_bytes(study.execution.memory_limit)
    if not (tasks := [task for task in tasks if task.cost.memory > limit]):
        return

    def memory(ados: float, states: tuple[int, int, int]) -> float:
        return max(replace(task, size=replace(size, ados=ados, states=states)).cost.memory for task in tasks)

    _, singles, doubles = (size := tasks[0].size).states
    if (least := memory(min(size.ados, size.modes + 1), size.states)) <= limit:
        return
    for_cluster = "or raise execution.memory_limit (GiB) for a cluster"
    if limit < 1.1 * PROCESS_BYTES:  # hardly more than Python itself takes
        cause, remedy = "Even a small study needs", "Raise execution.memory_limit, which is in GiB"
    elif memory(1, (1, 1, min(doubles, 1))) > limit:
        cause, remedy = _largest_array(study)
        remedy += f", {for_cluster}"
    else:
        states = f"{singles:,} singly" + f" and {doubles:,} doubly" * bool(doubles)
        cause = f"system has {states} excited states, which on these time grids need"
        remedy = f"Use fewer sites, vibrations or times, {'ask for linear signals only, ' * bool(doubles)}"
        remedy += for_cluster
    raise StudyError(
        f"{cause} about {least / GIB:.3g} GiB of memory in one job at any tolerance, but the limit is "
        f"{limit / GIB:.3g} GiB. {remedy}."
    )


def _largest_array(study: "ResolvedStudy") -> tuple[str, str]:
    """Return the cause and the remedy for the largest response or spectrum, by the settings of its axes."""
    lengths = {delay: len(times) for delay, times in study.time.items()}
    lengths |= dict.fromkeys(FREQUENCIES, len(study.frequency.axis))
    arrays = [(signal.function.delays, prod(signal.function.shape(study.time))) for signal in study.signals]
    arrays += [(signal.dims, prod(lengths.get(dim, 1) for dim in signal.dims)) for signal in study.signals]
    largest, _ = max(arrays, key=lambda array: array[1])
    dims = sorted((dim for dim in largest if lengths.get(dim, 1) > 1), key=lambda dim: -lengths[dim])
    given = [dim for dim in dims if dim not in study.frequency.automatic and lengths[dim] > _SHORT_GRID]
    blamed = given or [dim for dim in dims if dim in study.frequency.automatic] or dims
    settings = dict.fromkeys("frequency.step" if dim in FREQUENCIES else f"time.{dim}" for dim in blamed)
    shape, remedy = " × ".join(f"{lengths[dim]:,}" for dim in dims), "Use fewer times"
    if set(blamed) & set(study.frequency.automatic):
        remedy = "The lines are very narrow, so give shorter grids, with `apodization: cosine`"
    if "frequency.step" in settings:
        remedy = "Raise frequency.step, narrow the window" + ", use fewer times" * (len(settings) > 1)
    return f"{', '.join(settings)}: arrays of {shape} values need", remedy
