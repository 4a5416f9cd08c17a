"""The key `initial_state`: the excitation that the signal `populations` starts from.

It is a density matrix over the sites. The user gives it as one site, as one exciton, or as the whole matrix.
An *exciton* is an eigenstate of the electronic Hamiltonian of e, without the vibrations and the baths.
"""

from typing import Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import rows as tables
from heomcore._input.kinds import Table, Whole
from heomcore._input.rows import Rows
from heomcore._input.settings import Settings, key
from heomcore._input.sites import SiteList, SiteName
from heomcore._input.text import counted
from heomcore._model.model import Sites

_ROUNDING = 5e-3  # how far the trace and the eigenvalues may be off, if a density was typed with three digits


class InitialState(Settings):
    """An excitation, given by one of these keys. Baths and vibrations start in the equilibrium of g."""

    site: int | str | None = key(SiteName(), "a site's number, from 1, or its name", default=None)
    exciton: int | None = key(Whole(), "an exciton, counted from the lowest", default=None)
    density: Rows | None = key(Table("symmetric"), "a density matrix over the sites", default=None)

    def _normalised(self, where: str) -> Self:
        """Check that one key is given, and that `density` is a density matrix. Scale its trace to 1."""
        if len(given := [name for name, _ in self._given()]) != 1:
            raise StudyError(
                f"{where} has {' and '.join(given) or 'no key'}. Give one of site, exciton and density; "
                "in a case, null removes another."
            )
        if self.density is None:
            return self
        matrix, named = tables.hermitian(self.density, f"{where}.density"), f"{where}.density"
        trace, lowest = float(matrix.trace().real), float(np.linalg.eigvalsh(matrix)[0])
        if abs(trace - 1) > _ROUNDING:
            raise StudyError(f"{named} has populations that add up to {trace:g}. Make that 1.")
        if lowest < -_ROUNDING:
            raise StudyError(f"{named} has the eigenvalue {lowest:.2g}, below 0. Give smaller coherences.")
        return self._with(density=Rows.of(matrix / trace))

    def _checked(self, sites: SiteList) -> Self:
        """Return the normal form, which has the number of a named site, after checking it against `sites`."""
        count, normal = len(sites), self._normal
        if self.site is not None and (sites.labelled or isinstance(self.site, str)):
            normal = normal._with(site=sites.one(self.site, "initial_state.site"))
        size, density = f"the system has {counted(count, 'site')}", normal.density
        for name in ("site", "exciton"):
            if (number := getattr(normal, name) or 0) > count:
                raise StudyError(f"initial_state.{name} is {number}, but {size}. Give 1 to {count}.")
        if density and len(density) != count:
            fault = f"initial_state.density has {counted(len(density), 'row')}, but {size}"
            raise StudyError(f"{fault}. Give a row and a column for each.")
        return normal

    def _on(self, sites: Sites) -> np.ndarray:
        """Return the density matrix as [site, site]. With disorder, `sites` are those of one sample."""
        if self.density:
            return self.density.array
        states = sites.excitons if self.exciton else np.eye(len(sites))
        state = states[:, int(self.exciton or self.site or 1) - 1]
        return np.outer(state, state.conj())
