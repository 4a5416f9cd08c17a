"""The general kind of system: any model whose blocks of H and μ the user gives as matrices.

Such a system has no sites. Its baths couple through the matrices of their `operator`, and its dipoles are
scalars. The normal form has each table as a full matrix.

In a study file, `system.blocks` replaces all the keys of an aggregate. `AnySystem` tells the two apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input import rows as tables
from heomcore._input.kinds import POSITIVE, Json, Kind, ListOf, Real, Table
from heomcore._input.rows import Rows
from heomcore._input.settings import Section, Settings, key
from heomcore._model.jumps import Jump
from heomcore._model.model import Coupling, Model, Sites
from heomcore._model.vibrations import Oscillators
from heomcore.baths import Bath
from heomcore.systems._aggregate import Aggregate
from heomcore.systems._base import Baths, System, check_bright, mean_level

_LEVELS, _DIPOLES = Table("symmetric", "energy"), Table("matrix", "dipole")
_FASTER_IN_F = 3  # a second quantum decays about twice as fast as the first, so f may go below JUMP_TIME


class BlockJump(Settings):
    """A Lindblad operator L/√time. It acts within the manifolds, or else lowers the number of excitations."""

    time: float = key(Real("time", POSITIVE), "the time τ in fs of the jump L/√τ")
    L_gg: Rows | None = key(Table("matrix"), "L within the ground manifold", default=None)
    L_ee: Rows | None = key(Table("matrix"), "L within the singly excited manifold", default=None)
    L_ff: Rows | None = key(Table("matrix"), "L within the doubly excited manifold", default=None)
    L_ge: Rows | None = key(Table("matrix"), "L from e to g, a row for each state of g", default=None)
    L_ef: Rows | None = key(Table("matrix"), "L from f to e, a row for each state of e", default=None)

    @property
    def _blocks(self) -> dict[str, Rows]:
        """The tables that are given, by the manifolds of their rows and columns, such as "ge"."""
        return {name.removeprefix("L_"): table for name, table in self._given() if name != "time"}

    def _checked(self, sizes: Mapping[str, int], where: str) -> Self:
        """Return the jump with its nonzero blocks as full matrices, given the `sizes` of the manifolds."""
        if len({block[0] == block[1] for block in self._blocks}) != 1:
            given = " and ".join(f"L_{block}" for block in self._blocks) or "no table"
            raise StudyError(
                f"{where} has {given}. Give any of L_gg, L_ee and L_ff for a jump within the manifolds, or "
                "any of L_ge and L_ef for a decay."
            )
        matrices = {}
        for block, table in self._blocks.items():
            named = tables.named(table, f"{where}.L_{block}")
            matrix, rows, columns = tables.any_matrix(table, f"{where}.L_{block}"), block[0], block[1]
            if "f" in block and not sizes["f"]:
                raise StudyError(f"{named} is given, but H_ff is not. Give both, or remove it.")
            if matrix.shape != (sizes[rows], sizes[columns]):
                raise StudyError(
                    f"{named} is {len(matrix)} × {matrix.shape[1]}. Give {sizes[rows]} × {sizes[columns]}: a "
                    f"row for each state of H_{2 * rows} and a column for each state of H_{2 * columns}."
                )
            largest = float(np.abs(matrix).max()) ** 2
            if self.time < limits.JUMP_TIME * largest / (_FASTER_IN_F if "f" in block else 1):
                raise StudyError(
                    f"{where}.time is {self.time:g} fs, so L_{block} acts within {self.time / largest:g} fs, "
                    f"and a time below {limits.JUMP_TIME:g} fs cannot be propagated. A plain number is in "
                    "fs: write another unit, as in 2 ps."
                )
            matrices[f"L_{block}"] = Rows.of(matrix) if matrix.any() else None
        return self._with(**matrices)


def _acting(jumps: Sequence[BlockJump]) -> tuple[BlockJump, ...]:
    """Return the jumps that are not zero, sorted by their content."""

    def content(jump: BlockJump) -> tuple[float, list[tuple[str, str]]]:
        return jump.time, [(block, table.digest) for block, table in jump._blocks.items()]

    return tuple(sorted((jump for jump in jumps if jump._blocks), key=content))


class Blocks(System):
    """Any Hamiltonian and scalar dipoles, in blocks of g, e and f. Its baths need an `operator`."""

    H_gg: Rows = key(_LEVELS, "the Hamiltonian of the ground manifold in cm⁻¹")
    H_ee: Rows = key(_LEVELS, "the Hamiltonian of the singly excited manifold in cm⁻¹")
    H_ff: Rows | None = key(_LEVELS, "the Hamiltonian of the doubly excited manifold in cm⁻¹", default=None)
    mu_eg: Rows | None = key(_DIPOLES, "the dipoles from g to e, a row for each state of e", default=None)
    mu_fe: Rows | None = key(_DIPOLES, "the dipoles from e to f, a row for each state of f", default=None)
    jumps: Sequence[BlockJump | Mapping[str, Any]] = key(
        ListOf(Section(BlockJump)),
        "Lindblad operators: a list of {time, L_gg, L_ee, L_ff} or {time, L_ge, L_ef}",
        default=(),
    )

    def _as_mapping(self, *, tagged: bool = True) -> dict[str, Any]:
        return {"blocks": super()._as_mapping()} if tagged else super()._as_mapping()

    def _normalised(self, where: str) -> Self:
        """Check that the blocks fit together, and fill in the triangles that were left out."""
        if (self.H_ff is None) != (self.mu_fe is None):
            absent, present = ("H_ff", "mu_fe") if self.H_ff is None else ("mu_fe", "H_ff")
            raise StudyError(f"{where}.{absent} is missing, but {present} is given. Give both or neither.")
        matrices = {
            name: (tables.hermitian if name.startswith("H") else tables.any_matrix)(table, f"{where}.{name}")
            for name, table in self._given()
            if name != "jumps"
        }
        for name, upper, lower in (("mu_eg", "H_ee", "H_gg"), ("mu_fe", "H_ff", "H_ee")):
            if name in matrices and matrices[name].shape != (len(matrices[upper]), len(matrices[lower])):
                rows, columns = matrices[name].shape
                raise StudyError(
                    f"{tables.named(getattr(self, name), f'{where}.{name}')} is {rows} × {columns}. Give "
                    f"{len(matrices[upper])} × {len(matrices[lower])}: a row for each state of {upper} and a "
                    f"column for each state of {lower}."
                )
        if "mu_eg" in matrices:
            check_bright(matrices["mu_eg"], f"{where}.mu_eg")
        normal = self._with(**{name: Rows.of(matrix) for name, matrix in matrices.items()})
        jumps = [jump._checked(normal._sizes, f"{where}.jumps.{n}") for n, jump in enumerate(self._jumps, 1)]
        return normal._with(jumps=_acting(jumps))

    def _build(
        self, baths: Baths, *, doubles: bool, split: bool = False, site_shifts: np.ndarray | None = None
    ) -> Model:
        """Return the blocks less their `_offsets`. Without sites there is no common mode and no disorder."""
        self._check_size(doubles=doubles)
        blocks = {u: block.array for u, block in self._hamiltonians.items() if doubles or u != "f"}
        hamiltonian = {u: block - self._offsets[u] * np.eye(len(block)) for u, block in blocks.items()}
        # Baths with the same operator act through one coordinate.
        couplings = []
        for operator in dict.fromkeys(bath.operator for bath in baths):
            given = {u: getattr(operator, f"Q_{u}{u}") for u in blocks}
            q = {u: table.array if table else np.zeros(blocks[u].shape) for u, table in given.items()}
            shares = {position: 1.0 for position, bath in enumerate(baths) if bath.operator == operator}
            couplings.append(Coupling(q, shares))
        mu_fe = self.mu_fe.array[np.newaxis] if doubles and self.mu_fe else None
        # With a single ground state, the states of e can stand for sites, so that populations have a meaning.
        sites = Sites(hamiltonian["e"], Oscillators([])) if self._sizes["g"] == 1 else None
        jumps = tuple(
            Jump.of(jump.time, {block: table.array for block, table in jump._blocks.items()})
            for jump in (self._jumps if doubles else self._jumps_without_f)
        )
        return Model(hamiltonian, tuple(couplings), self._dipoles[np.newaxis], mu_fe, sites, jumps=jumps)

    @property
    def _jumps(self) -> Sequence[BlockJump]:
        """The key `jumps` as it has been read, which turns each mapping into an object."""
        return cast(Sequence[BlockJump], self.jumps)

    @property
    def _jumps_without_f(self) -> tuple[BlockJump, ...]:
        return _acting([jump._with(L_ff=None, L_ef=None) for jump in self._jumps])

    @property
    def _decays(self) -> bool:
        return any(jump.L_ge or jump.L_ef for jump in self._jumps)

    @property
    def _has_jumps(self) -> bool:
        return bool(self.jumps)

    @property
    def _hamiltonians(self) -> dict[str, Rows]:
        """The block of H in each manifold that the system has."""
        return {"g": self.H_gg, "e": self.H_ee} | ({"f": self.H_ff} if self.H_ff else {})

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return {u: len(self._hamiltonians.get(u, ())) for u in "gef"}

    @cached_property
    def _offsets(self) -> dict[str, float]:
        """The mean level of each manifold. Where fe can decay into eg, both must rotate alike instead."""
        means = {u: mean_level(block) for u, block in self._hamiltonians.items()}
        harmonic = {"f": 2 * means["e"] - means["g"]}
        return means | harmonic if self._decays else harmonic | means

    @property
    def _line_energies(self) -> np.ndarray:
        return np.concatenate([np.linalg.eigvalsh(block.array) for block in self._hamiltonians.values()])

    @property
    def _ground(self) -> object:
        return self.H_gg, _acting([jump._with(L_ee=None, L_ff=None) for jump in self._jumps if jump.L_gg])

    @property
    def _excited(self) -> np.ndarray:
        return self.H_ee.array

    @property
    def _dipoles(self) -> np.ndarray:
        return self.mu_eg.array if self.mu_eg else np.ones((self._sizes["e"], self._sizes["g"]))

    def _require_dipoles(self) -> None:
        if not self.mu_eg:
            raise StudyError(f"system.blocks.mu_eg is missing. Give {self._keys['mu_eg'].description}.")

    def _without_f(self, baths: Baths) -> tuple[Self, tuple[Bath, ...]]:
        """Drop the blocks of f. A label keeps apart the baths' operators that differed only in Q_ff."""
        operators = [bath.operator for bath in baths]
        labelled = [q and q._with(Q_ff=None, _f_label=operators.index(q)) for q in operators]
        without_f = (bath._with(operator=q) for bath, q in zip(baths, labelled, strict=True))
        return self._with(H_ff=None, mu_fe=None, jumps=self._jumps_without_f), tuple(without_f)


class AnySystem(Kind):
    """The kind of value of `system`: the keys of an aggregate, or the one key `blocks`."""

    def read(self, value: Any, where: str) -> Any:
        if not isinstance(value, dict) or "blocks" not in value:
            return Section(Aggregate).read(value, where)
        for name in sorted(value.keys() - {"blocks"}):
            fault = f"{where}.{name} cannot go with {where}.blocks, which is the whole model"
            raise StudyError(f"{fault}. Remove one.")
        return Section(Blocks).read(value["blocks"], f"{where}.blocks")

    def schema(self) -> Json:
        schema = Section(Aggregate).schema()
        blocks = {"description": "the general model, instead of all other keys"} | Section(Blocks).schema()
        return schema | {"properties": schema["properties"] | {"blocks": blocks}}

    def child(self, step: str, variant: str | None) -> Kind | None:
        return Section(Blocks) if step == "blocks" else Section(Aggregate).child(step, None)

    def keys(self) -> Iterator[str]:
        yield from ("blocks", *Section(Aggregate).keys(), *Section(Blocks).keys())
