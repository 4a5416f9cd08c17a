"""PDB and mmCIF files, read by gemmi, as a table of the few atoms that a study names."""

import gzip
import io
import re
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import counted, decode, one_line, read_bytes
from heomcore._input.values import AtomName

_NM_PER_ANGSTROM = 0.1
_OPERATIONS = "_pdbx_struct_assembly_gen.oper_expression"
_DECIMAL = r" *-?\d+\.\d+ *"


class _Copy(NamedTuple):
    matrix: np.ndarray  # 4 × 4
    chains: set[str]
    subchains: set[str]


class StructureFile:
    """Its first model. An error's text continues after the file's name."""

    def __init__(self, path: Path) -> None:
        structure = _parse(_unpacked(read_bytes(path, limits.STRUCTURE_BYTES)))
        self._model, self._copies = structure[0], _copies(structure)
        self.has_assembly = bool(self._copies)
        self.ligands = sorted({own.name for chain in self._model for own in chain if own.het_flag == "H"})
        assembly = counted(len(self._copies), "symmetry operation") if self._copies else "no assembly"
        self.reading = f"model 1 of {len(structure)}; {assembly}"

    def atoms(self, names: Collection[str]) -> list[list[Any]]:
        """Of the residues with one of these names, the atoms with one too, and the first in any case."""
        found = [
            (chain, residue, _conformer(residue, names))
            for chain, residue in self._residues()
            if residue.name.upper() in names
        ]
        rows, whole = [], _Copy(np.eye(4), {chain for chain, *_ in found}, set())
        for copy, (matrix, chains, subchains) in enumerate([whole, *self._copies]):
            for chain, residue, atoms in found:
                for atom in atoms if chain in chains or residue.subchain in subchains else ():
                    name = AtomName(str(copy), chain, residue.name, str(residue.seqid), atom.name)
                    position = _NM_PER_ANGSTROM * matrix[:3] @ [*atom.pos.tolist(), 1]
                    if not np.isfinite(position).all():
                        raise StudyError(f"has no coordinates for {' '.join(name[1:])}. Correct the file.")
                    rows.append(["/".join(name), *position.round(10).tolist()])
        return rows

    def _residues(self) -> Iterator[tuple[str, Any]]:
        """Where different residues are alternatives for one place, the most occupied."""
        places: dict[object, list[tuple[str, Any]]] = {}
        for chain in self._model:
            for residue in chain:
                is_alternative = all(atom.has_altloc() for atom in residue)
                place = (chain.name, str(residue.seqid)) if is_alternative else len(places)
                places.setdefault(place, []).append((chain.name, residue))
        return (max(own, key=lambda one: max(atom.occ for atom in one[1])) for own in places.values())


def _conformer(residue: Any, names: Collection[str]) -> list[Any]:
    """All from one alternate location: the most occupied, or the first of equals."""
    wanted = [atom for atom in residue if atom.name.upper() in names] or [residue[0]]
    occupancies: dict[str, list[float]] = {}
    for atom in (atom for atom in wanted if atom.has_altloc()):
        occupancies.setdefault(atom.altloc, []).append(atom.occ)
    best = max(occupancies, key=lambda own: round(float(np.mean(occupancies[own])), 3), default="")
    return [atom for atom in wanted if not atom.has_altloc() or atom.altloc == best]


def _unpacked(content: bytes) -> str:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.STRUCTURE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise StudyError("is a damaged gzip file. Download it again.") from None
        if len(content) > limits.STRUCTURE_BYTES:
            raise StudyError(f"is over {limits.STRUCTURE_BYTES // 2**20} MiB unpacked. Cut out your chains.")
    return decode(content).replace("\xa0", " ")


def _parse(text: str) -> Any:
    import gemmi  # slow to import, and rarely needed

    is_cif = re.search(r"^\s*data_", text, re.MULTILINE | re.IGNORECASE)
    document, form = gemmi.cif.Document(), gemmi.CoorFormat.Mmcif if is_cif else gemmi.CoorFormat.Pdb
    if not is_cif:
        _check_columns(text)
    try:
        structure = gemmi.read_structure_string(text.encode("ascii", "replace"), False, form, document)
    except (ValueError, RuntimeError, IndexError) as error:
        raise StudyError(f"is not a PDB or mmCIF file that can be read: {one_line(str(error))}") from None
    if not len(structure) or not structure[0].count_atom_sites():
        raise StudyError("has no atoms. Give a PDB or mmCIF file.")
    if not is_cif and "BIOMT1" in text and not _copies(structure):
        raise StudyError("has BIOMT lines that cannot be read. Correct or remove REMARK 350.")
    first = sum(len(assembly.generators) for assembly in list(structure.assemblies)[:1])
    if is_cif and ")(" in " ".join(list(document[0].find_values(_OPERATIONS))[:first]):
        raise StudyError("builds its assembly from products of operations. Give the assembly's own file.")
    return structure


def _check_columns(text: str) -> None:
    """gemmi takes what it can from each column, so a shifted line would give other coordinates."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(("ATOM", "HETATM")) and not all(
            re.fullmatch(_DECIMAL, line[start : start + 8]) for start in (30, 38, 46)
        ):
            raise StudyError(f"line {number} has no x, y and z in its columns 31 to 54. Correct it.")


def _copies(structure: Any) -> list[_Copy]:
    """Those of the first biological assembly. One operation may be listed for several groups of chains."""
    copies: dict[bytes, _Copy] = {}
    for generator in structure.assemblies[0].generators if structure.assemblies else ():
        for operator in generator.operators:
            matrix = np.eye(4)
            matrix[:3] = np.column_stack([operator.transform.mat.tolist(), operator.transform.vec.tolist()])
            copy = copies.setdefault((matrix.round(4) + 0.0).tobytes(), _Copy(matrix, set(), set()))
            copy.chains.update(generator.chains)
            copy.subchains.update(generator.subchains)
    return list(copies.values())
