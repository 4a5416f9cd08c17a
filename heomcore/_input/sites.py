"""How a setting names a site: by its number, by a further state's name, or by a label of a structure.

The sites of an aggregate are its pigments, followed by its further states. Users count them from 1, and so
does everything in this file. A key of the kind `SiteName` only checks that its value is a number or a text.
What it names is known once the system has been read, and is looked up in the system's `SiteList`.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from heomcore._errors import StudyError
from heomcore._input.kinds import TEXT, Json, Text, Whole, refuse
from heomcore._input.ranges import is_number
from heomcore._input.text import counted, likely_meant, parse_real, show


class SiteName(Text):
    """The kind of a value that names a site. It is text, so that a label such as 1A is no length."""

    is_whole = has_numbers = True

    def read(self, value: object, where: str) -> int | str:  # type: ignore[override]
        if is_number(value):
            return Whole().read(value, where)
        return value if isinstance(value, str) else refuse(value, where, "Give a site's number or name.")

    def schema(self) -> Json:
        return {"anyOf": [Whole().schema(), TEXT]}


class FurtherState(NamedTuple):
    """What the settings outside `system` need to know of a further state."""

    name: str
    harmonic: bool = False
    bath_scale: float = 1.0


@dataclass(frozen=True)
class SiteList:
    """The sites of one aggregate. Two systems with equal lists give the other settings the same meaning."""

    pigments: tuple[str, ...]  # the label of each pigment, which is empty without a structure
    states: tuple[FurtherState, ...] = ()
    # With a structure: the numbers of the pigments that a label names, in any of its spellings.
    labelled: Callable[[str], Collection[int]] | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.pigments) + len(self.states)

    @property
    def labels(self) -> tuple[str, ...]:
        """The label of each pigment and the name of each state."""
        return (*self.pigments, *(state.name for state in self.states))

    @property
    def harmonic(self) -> tuple[bool, ...]:
        """For each site, whether it is a harmonic state."""
        return (False,) * len(self.pigments) + tuple(state.harmonic for state in self.states)

    @property
    def bath_scales(self) -> tuple[float, ...]:
        """For each site, the factor on λ of the baths that act on all sites."""
        return (1.0,) * len(self.pigments) + tuple(state.bath_scale for state in self.states)

    def named(self, name: int | str, where: str) -> list[int]:
        """Return the numbers of the sites that one name stands for. A residue's name may stand for several.

        A number up to the count of the sites is a site's number, even if some residue has that number too.
        """
        number, states = parse_real(str(name)), [state.name for state in self.states]
        if number is not None and number in range(1, len(self) + 1):
            return [int(number)]
        if name in states:
            return [len(self.pigments) + 1 + states.index(name)]
        if self.labelled and (pigments := self.labelled(str(name))):
            return sorted(pigments)
        if number is not None:
            fault = f"{where} names site {name}, but the system has {counted(len(self), 'site')}"
            raise StudyError(f"{fault}. Give sites from 1 to {len(self)}.")
        choices = [f"a number from 1 to {len(self)}", *states]
        choices += [f"a pigment's label such as {self.pigments[0]}"] if self.labelled else []
        meant = likely_meant(name, states)
        remedy = f"Did you mean {meant[0]}?" if meant else f"Give {', or '.join(choices)}."
        raise StudyError(f"{where} names {show(name)}, which is no site or state of the system. {remedy}")

    def one(self, name: int | str, where: str) -> int:
        """Return the number of the site that a name stands for, and refuse a name of several."""
        site, *others = self.named(name, where)
        if others:
            fault = f"{where} is {show(name)}, which names {len(others) + 1} pigments"
            raise StudyError(f"{fault}. Name one, such as {show(self.pigments[site - 1])}.")
        return site

    def listed(self, names: Sequence[int | str], where: str) -> list[int]:
        """Return the numbers of the sites that a list names, in the order of the list."""
        if not names:
            raise StudyError(f"{where} is empty. List at least one site, or leave it out to mean all.")
        sites = [site for name in names for site in self.named(name, where)]
        if len(set(sites)) < len(sites):
            raise StudyError(f"{where} names a site twice. List each site once.")
        return sites

    def keyed(self, names: Collection[str], where: str) -> dict[int, str]:
        """Return, for each site that a mapping's keys name, the key that holds for it.

        A key that names fewer sites beats one that names more, so that `3` refines `BCL`.
        """
        named, chosen = {name: self.named(name, where) for name in names}, dict[int, str]()
        for name in sorted(named, key=lambda name: len(named[name])):
            for site in named[name]:
                other = chosen.setdefault(site, name)
                if other != name and len(named[other]) == len(named[name]):
                    fault = f"{where} names site {site} twice, as {show(other)} and as {show(name)}"
                    raise StudyError(f"{fault}. Use one of them throughout.")
        return dict(sorted(chosen.items()))
