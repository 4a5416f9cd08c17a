"""What lifetimes, further states and action detection cost, against the same sample without them."""

from collections.abc import Iterator
from typing import Any

from benchmarks.rows import CHECKOUT, Row, standard_study
from benchmarks.samples import costs, timed, timed_rows


def _against_plain(name: str, change: str, keys: dict[str, Any], most: float | None, repeats: int) -> Row:
    """Time a sample with some further `keys`, and without them. Each counts with its best run."""
    plain = standard_study(name)
    changed = plain | keys | {"system": plain["system"] | keys.get("system", {})}
    runs = [[timed(study, CHECKOUT) for study in (changed, plain)] for _ in range(repeats)]
    own, baseline = (min(of_one, key=lambda run: run["seconds"]) for of_one in zip(*runs, strict=True))
    ratio = own["seconds"] / baseline["seconds"]
    target = f"at most {most} times" if most else ""
    work = f"{name.removeprefix('samples/')} with {change}"
    return Row(work, f"{ratio:.2f} times: {costs(own)}", costs(baseline), target, not most or ratio <= most)


def lifetimes() -> Iterator[Row]:
    for name, time, most in (
        ("dye_dimer", "3 ns", 1.3),
        ("fmo", "3 ns", 1.3),
        ("dye_dimer", "10 ps", None),
        ("dye_dimer", "100 fs", None),
    ):
        yield _against_plain(name, f"lifetimes of {time}", {"system": {"lifetimes": time}}, most, 2)
    trap = {"system": {"lifetimes": {3: "1 ps"}}}
    yield _against_plain("samples/fmo_long", "a trap of 1 ps on site 3", trap, 2, 2)


def annihilation() -> Iterator[Row]:
    """Action detection with Γ = 1 needs no doubly excited states."""
    yield _against_plain("samples/b850", "Γ = 1", {"detection": {"double_yield": 1}}, 0.6, 1)


def reaction_centre() -> Iterator[Row]:
    return timed_rows({"reaction_centre": (standard_study("samples/reaction_centre"), 25, 2)})


BENCHMARKS = (lifetimes, annihilation, reaction_centre)
