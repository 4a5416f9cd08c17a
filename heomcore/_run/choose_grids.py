"""Choosing the time grids that are on auto, and the step of the frequencies, before any task runs.

All points of a study share their grids, so each grid takes the shortest step and the greatest length that any
family of points needs. The step comes from the `LineModel`. The length comes from *trials*: rough runs on
grids that are lengthened until the signals are seen to end. `_spectroscopy.time_grids` has the rules that
size the grids. Times are in fs.
"""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
from threadpoolctl import threadpool_limits

from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.problem import Problem
from heomcore._errors import StudyError, located
from heomcore._input.ranges import expand_grid
from heomcore._progress import progress_bar
from heomcore._run.forecast import MOST_STATES
from heomcore._run.graph import StudyStages, check_before_trials, physics_of
from heomcore._spectroscopy.physics import line_model_of
from heomcore._spectroscopy.signal import SIGNALS
from heomcore._spectroscopy.time_grids import FREQUENCIES, TrialGrid, covering_grid, resolving_divisor
from heomcore._spectroscopy.tolerance import Numerics
from heomcore._stages.converge import Converge
from heomcore._study import Point, ResolvedStudy

Grids = Mapping[str, tuple[float, int]]
"""The step and the number of steps of each delay on auto. The key `FREQUENCY` is for the frequency axis."""
FREQUENCY = "frequency"

_STEP_AIM, _LENGTH_AIM = 0.02, 0.04  # the errors that each grid aims for, as shares of the tolerance
_MOST_STEPS = {1: 50_000, 2: 4096}  # of a grid, by the number of frequency axes of the signals
_FIRST_FS, _LONGEST_FS = 1e3, 1e5  # the length of the first trial, and the greatest of any grid
_BEYOND_LINEAR = 2.0  # the first length of a third-order trial, over the length of the linear response
# A trial takes the study's tolerance, but within a range. That ends later where the response is hidden, since
# a tighter trial would keep many more of a list's modes than the study itself.
_TIGHTEST_TRIAL, _LOOSEST_TRIAL, _LOOSEST_HIDING_TRIAL = 1e-3, 1e-2, 5e-2
# After this, a trial makes do with the hierarchy that it has. The samples of the benchmark `chlorophylls` get
# the same grids from 0.7 to 3 s.
_TRIAL_SECONDS = 1.5
_STARTING_SECONDS = 0.2  # of the linear trial, which only sets the first length of a third-order one
_MOST_TRIALS = 12  # the families that are tried, unless the corners of a sweep are more
_CHECKED_FREQUENCIES = 301  # across the window, so that the time step does not depend on the frequency step


def choose_grids(study: ResolvedStudy) -> Grids:
    """Choose the time grids that are on auto, and then the step of the frequencies if that is on auto."""
    grids = _time_grids(study) if study.frequency.automatic else {}
    return grids | (_frequency_grid(with_grids(study, grids)) if study.is_step_automatic else {})


def with_grids(study: ResolvedStudy, grids: Grids) -> ResolvedStudy:
    """Return the study with these grids in the place of those that were on auto."""
    axes = {name: step * np.arange(count + 1) for name, (step, count) in grids.items()}
    if axes.pop(FREQUENCY, None) is not None:
        recorded = study.resolved[FREQUENCY] | {"step": grids[FREQUENCY][0]}
        axis = expand_grid({key: recorded[key] for key in ("start", "stop", "step")}, FREQUENCY)
        window = replace(study.frequency, axis=tuple(axis))
        study = replace(study, frequency=window, resolved=study.resolved | {FREQUENCY: recorded})
    time = {delay: tuple(times.round(9).tolist()) for delay, times in axes.items()}
    return replace(study, time={**study.time, **time})


def has_small_trials(study: ResolvedStudy) -> bool:
    """Say whether `choose_grids` stays within the time and memory that a plan may take."""
    return all(check_before_trials(study, family.points[0]) for family in _tried_families(study))


def _tried_families(study: ResolvedStudy) -> list[ResolvedStudy]:
    """Return the families to try, each as a study of only its points.

    A large sweep tries those at its corners, where the extremes usually lie, and a spread of the others.
    """
    stages = StudyStages(with_grids(study, dict.fromkeys(study.frequency.automatic, (1.0, 1))), "")
    ends = [
        range(len(values)) if dim == "case" else (np.argmin(values), np.argmax(values))
        for dim, values in zip(study.dims, study.coords.values(), strict=True)
    ]
    members, tried = [list[Point]() for _ in stages.choices], set[int]()
    for point, (_, family) in zip(study.points, stages.members, strict=True):
        members[family.number].append(point)
        if len(members) <= _MOST_TRIALS or all(n in end for n, end in zip(point.index, ends, strict=True)):
            tried.add(family.number)
    tried.update(round(n) for n in np.linspace(0, len(members) - 1, max(_MOST_TRIALS - len(tried), 0)))
    return [replace(study, points=tuple(members[number])) for number in sorted(tried)]


def _time_grids(study: ResolvedStudy) -> dict[str, tuple[float, int]]:
    """Return the grid of each automatic delay that serves all the families that are tried."""
    needs, families = [], _tried_families(study)
    with progress_bar("heomcore, choosing time grids") as progress, threadpool_limits(1):
        for family in families:
            check_before_trials(study, family.points[0])
            try:
                needs.append(_steps_and_lengths(family))
            except StudyError as error:
                raise located(error, study.source, family.points[0].label) from None
            progress(len(needs) / len(families))
    return {
        delay: covering_grid(min(steps[delay] for steps, _ in needs), max(ends[delay] for _, ends in needs))
        for delay in study.frequency.automatic
    }


def _steps_and_lengths(family: ResolvedStudy) -> tuple[dict[str, float], dict[str, float]]:
    """Return the step and the length that the points of one family need, each by automatic delay."""
    # Late waiting times cost the most, and their lines are no narrower.
    family = replace(family, time={**family.time, "t2": (max(family.time["t2"][0], 0.0),)})
    axes = {dim: axis for dim, axis in FREQUENCIES.items() if axis.delay in family.frequency.automatic}
    stage = _choice(family, dict.fromkeys(family.frequency.automatic, (_FIRST_FS / 100, 100)))
    tolerance = stage.first_tolerance()
    allowed = _STEP_AIM * tolerance / _trial_problem(stage, tolerance).likely_cancellation
    steps = {axis.delay: _longest_step(family, stage, dim, allowed) for dim, axis in axes.items()}

    most = _MOST_STEPS[max(len(signal.frequencies) for signal in family.signals)]
    trials = {
        delay: TrialGrid(delay, step, min(most * step, _LONGEST_FS), _FIRST_FS)
        for delay, step in steps.items()
    }
    optical = trials.get("t1") or trials.get("t3")
    if optical and any(signal.function.order > 1 for signal in family.signals):
        # The absorption spectrum shows cheaply where to start.
        absorbing, band = replace(family, signals=(SIGNALS["absorption"],)), stage.readout.band
        linear = _lengths(absorbing, {"t1": optical}, tolerance, _STARTING_SECONDS, band)["t1"]
        for axis in axes.values():
            trials[axis.delay] = trials[axis.delay]._replace(stop=_BEYOND_LINEAR * linear / axis.quanta)
    lengths = _lengths(family, trials, tolerance, _TRIAL_SECONDS)
    # Finite pulses prolong a signal along the delay between them.
    return steps, {delay: length + stage.readout.reach * (delay != "t3") for delay, length in lengths.items()}


def _longest_step(family: ResolvedStudy, stage: Converge, dim: str, allowed: float) -> float:
    """Return the longest round step along `dim` at which the line model errs by at most `allowed`."""
    window, shifts = family.frequency, set(map(family.shift_and_yield, family.points))
    emits = any(signal.emits_along(dim) for signal in family.signals if dim in signal.frequencies)
    w = np.linspace(window.axis[0], window.axis[-1], _CHECKED_FREQUENCIES) - window.reference
    # The extremes of U, each with the faintest and with the strongest lines in fe.
    by_weight = sorted(shifts, key=lambda shift: (abs(shift.weight("fe")), shift))
    corners = {pick(each, key=lambda s: s.fe) for pick in (min, max) for each in (by_weight, by_weight[::-1])}
    return min(
        model.longest_step(dim, FREQUENCIES[dim].quanta * (w - shift.eg), shift, allowed, emits)
        for model in (line_model_of(physics, stage.spread) for physics in stage.variants)
        for shift in corners
    )


def _lengths(
    family: ResolvedStudy,
    trials: dict[str, TrialGrid],
    tolerance: float,
    seconds: float,
    band: tuple[float, float] | None = None,
) -> dict[str, float]:
    """Return the time by which the signals end along each delay, lengthening the `trials` until they do.

    Each trial searches for its hierarchy for about this many `seconds`. With a `band` of frequencies from the
    mean transition, only what the signals show there counts.
    """
    from heomcore._convergence.grid_lengths import needed_lengths  # this waits for Numba

    while True:
        stage = _choice(family, {delay: trial.grid for delay, trial in trials.items()})
        if band:
            stage = replace(stage, readout=replace(stage.readout, window=band, holds_response=False))
        problem = _trial_problem(stage, tolerance)
        budget = SearchBudget(family.execution.memory_limit, work_limit=seconds, refuses=False)
        lengths = needed_lengths(problem, list(trials), _LENGTH_AIM * tolerance, budget)
        longer = {
            delay: trial.longer() for delay, trial in trials.items() if not trial.shows_end(lengths[delay])
        }
        if not longer:
            return lengths
        trials = trials | longer


def _choice(family: ResolvedStudy, grids: Grids) -> Converge:
    """Return the stage that would choose the hierarchy of one family on these grids."""
    (stage,) = StudyStages(with_grids(family, grids), "").choices
    return stage


def _trial_problem(stage: Converge, tolerance: float) -> Problem:
    """Return a cheap version of a stage's problem, with a loose tolerance and nothing pinned.

    The baths set how long a response lasts, so two levels of each vibration are enough.
    """
    levels = [min(mode.levels, 2) for mode in stage.variants[0].system._modes]
    smaller = replace(stage, variants=tuple(physics.with_levels(levels) for physics in stage.variants))
    loosest = _LOOSEST_TRIAL if stage.readout.holds_response else _LOOSEST_HIDING_TRIAL
    return smaller.problem(Numerics(tolerance=float(np.clip(tolerance, _TIGHTEST_TRIAL, loosest))))


def _frequency_grid(study: ResolvedStudy) -> dict[str, tuple[float, int]]:
    """Return a finer frequency axis if the study's does not resolve its narrowest line, or else nothing."""
    delays = {delay for signal in study.signals for delay in signal.transformed_delays}
    longest = max((study.time[delay][-1] for delay in delays), default=0.0)
    step = study.resolved[FREQUENCY]["step"]
    if resolving_divisor(step, longest) == 1:  # no line can be narrower than its time grid allows
        return {}
    has_echo, lifetime = any(signal.frequencies == ["w3", "w1"] for signal in study.signals), 0.0
    for settings in (family.points[0].settings for family in _tried_families(study)):
        if settings.system._sizes["e"] > MOST_STATES:  # too large to diagonalise while planning
            lifetime = longest
            break
        model = line_model_of(physics_of(settings, ()), settings.spread)
        lifetime = max(lifetime, model.lifetime(longest, has_echo=has_echo))
    divisor = resolving_divisor(step, lifetime)
    finer = float(Decimal(repr(step)) / divisor), (len(study.frequency.axis) - 1) * divisor
    return {FREQUENCY: finer} if divisor > 1 else {}
