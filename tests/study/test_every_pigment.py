"""No pigment of a structure is lost, doubled or given another's energy."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from study.structures import SHIFT, TURN, mmcif, pdb, pigment, turned

import heomcore
from heomcore._fitting.problem import read_problem
from heomcore._study import load_study
from heomcore.systems import Aggregate, Structure


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_a_row(*names, residue="CLA"):
    """Pigments 12 Å apart, from pairs of a chain and a number."""
    return [
        atom
        for place, (chain, number) in enumerate(names, 1)
        for atom in pigment(chain, number, [12 * place, 0, 0], [0, 1, 0], residue)
    ]


def cif(*models, assembly=""):
    return mmcif(models[0], assembly, later_models=models[1:])


both_formats = pytest.mark.parametrize("write", [pdb, cif])


def study_of(content, energies=None, system=(), **structure):
    Path("sample").write_bytes(content.encode() if isinstance(content, str) else content)
    structure = {"file": "sample", "dipoles": {"CLA": 4}} | structure
    system = {"structure": structure, "site_energies": energies or {"CLA": 15000}} | dict(system)
    system = {key: value for key, value in system.items() if value is not None}
    return {"temperature": 77, "system": system, "signals": ["absorption"]}


def table(text, name="table.txt"):
    Path(name).write_text(text)
    return name


def point_of(study, number=0):
    """A point, checked to be the same when the study is loaded from a result's attribute."""
    loaded = load_study(study)
    stored = load_study(json.loads(json.dumps(loaded.resolved)))
    assert stored.points[number].settings == loaded.points[number].settings
    assert stored.points[number].site_labels == loaded.points[number].site_labels
    return loaded.points[number]


def energies_of(study, number=0):
    return point_of(study, number).settings.system._excited.diagonal().tolist()


def positions_of(study):
    return 10 * point_of(study).settings.system._positions


def refused(study, message):
    with pytest.raises(heomcore.StudyError, match=message):
        load_study(study)


PAIR, FMO = in_a_row(("A", 601), ("A", 602)), in_a_row(("A", 374), ("A", 371), ("A", 372))
CENTRES = np.array([[12.0, 0, 0], [24, 0, 0]])
WITH_COPY = np.vstack([CENTRES, CENTRES @ TURN.T + SHIFT])


@both_formats
def test_chain_names_keep_their_case(write):
    content = write(in_a_row(("A", 405), ("a", 405)))
    assert energies_of(study_of(content, {"A/405": 14800, "a/405": 15100})) == [14800, 15100]
    assert energies_of(study_of(content, table("a405 15100\nA405 14800"))) == [14800, 15100]
    refused(study_of(content, {"A/405": 14800}), "has none for CLA a405")
    assert energies_of(study_of(write(PAIR), {"a/602": 14800, "cla": 15100})) == [15100, 14800]
    refused(study_of(write(PAIR), {"a/602": 1, "A/602": 2, "CLA": 3}), "has both 'a/602' and 'A/602'")


LABELLED = [
    "ID E\n602 14900\n601 15400",
    "CLA 602 14900\nCLA 601 15400",
    "a602,14900\nb601,15400",
    "Chl a602,14900\nChl b601,15400",
    "A/602,14900\nA/601,15400",
    "chain,resid,E\nA,602,14900\nA,601,15400",
    ",ID,E\n0,602,14900\n1,601,15400",
    "a602,b601\n14900,15400",
    "residue energy\nCLA_A_602 14900\nCLA_A_601 15400",
    "14900 # 602\n15400 # 601",
    "ID E\n602.0 14900\n601.0 15400",
]


@pytest.mark.parametrize("text", LABELLED)
def test_labels_beat_positions(text):
    assert energies_of(study_of(pdb(PAIR), table(text))) == [15400, 14900]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ID E\n602 14900\n603 15400", "names '603', which is no pigment"),
        ("ID E\n702 14900\n701 15400", "names '702', which is no pigment"),
        ("B/602,14900\nA/601,15400", "names 'B/602', which is no pigment"),
        ("A/602,14900\nA/602,15400", "has none for CLA A601"),
    ],
)
def test_labels_that_name_other_pigments_are_refused(text, message):
    refused(study_of(pdb(PAIR), table(text)), message)


def test_one_row_serves_each_copy_of_a_residue():
    content, energies = pdb(PAIR, assembly="A"), table(LABELLED[0])
    assert energies_of(study_of(content, energies)) == [15400, 14900] * 2
    aggregate = Aggregate(structure=Structure(file="sample", dipoles={"CLA": 4}), site_energies=energies)
    assert energies_of(heomcore.Study(temperature=77, system=aggregate)) == [15400, 14900] * 2
    assert energies_of(study_of(content, table("a601 1\na602 2\na601 3\na602 4"))) == [1, 2, 3, 4]
    assert energies_of(study_of(content, {"CLA": 1, "CLA A601 #2": 3})) == [1, 1, 3, 1]


def square(name, diagonal, first, second, third):
    """A table over residues 371, 372 and 374, with those three pairs' entries."""
    a, b, c = diagonal
    return table(
        f",371,372,374\n371,{a},{first},{second}\n372,{first},{b},{third}\n374,{second},{third},{c}", name
    )


def test_every_table_by_site_follows_its_labels():
    system = {
        "site_energies": None,
        "hamiltonian": square("h.csv", (12100, 12200, 12400), 12, 14, 24),
        "U": square("u.csv", (0, 0, 0), 1, 2, 3),
        "overtones": {"anharmonicity": table("r371 10\nr372 20\nr374 40")},
    }
    correlation = square("c.csv", (1, 1, 1), 0.1, 0.2, 0.3)
    bath = {"type": "drude", "reorganization": 30, "correlation_time": 100, "correlation": correlation}
    study = study_of(pdb(FMO), system=system) | {
        "signals": ["populations"],
        "baths": {"protein": bath},
        "disorder": {"sigma": 50, "samples": 4, "correlation": correlation},
        "initial_state": {"density": square("d.csv", (0.5, 0.5, 0), 0, 0, 0)},
    }
    found = point_of(study).settings
    assert found.system._excited.tolist() == [[12400, 14, 24], [14, 12100, 12], [24, 12, 12200]]
    assert found.system.U[0] == (0, 2, 3) and found.system.overtones.anharmonicity == (40, 10, 20)
    assert found.baths[0].correlation[0] == found.disorder.correlation[0] == (1, 0.2, 0.3)
    assert found.initial_state.density.array.diagonal().tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize("header", ["602,601", "CLA 602,CLA 601", "# a602 b601"])
def test_a_square_table_with_labels_only_above_its_columns(header):
    system = {"site_energies": None, "hamiltonian": table(f"{header}\n14900,5\n5,15400")}
    assert energies_of(study_of(pdb(PAIR), system=system)) == [15400, 14900]


def test_a_fit_varies_the_site_and_not_the_row():
    study = study_of(pdb(PAIR), table(LABELLED[0]))
    curve = table("\n".join(f"{14500 + 100 * k} {k % 3}.5" for k in range(12)), "curve.txt")
    study["fit"] = {"parameters": {"system.site_energies.1": [14000, 16000]}, "data": {"absorption": curve}}
    problem = read_problem(load_study(study))
    assert problem.parameters[0].start == 15400
    assert energies_of(problem.trial(np.array([0.5])).written) == [15000, 14900]


def test_cases_and_sweeps_see_the_ordered_table():
    content = pdb(in_a_row(("A", 601), ("A", 602), ("B", 603)))
    study = study_of(content, table("ID E\n603 3\n602 2\n601 1"))
    assert energies_of(study | {"sweep": {"system.site_energies.1": [7]}}) == [7, 2, 3]
    other = table("ID E\n602 5\n603 6\n601 4", "other.txt")
    assert energies_of(study | {"sweep": {"system.site_energies": [other]}}) == [4, 5, 6]
    cases = {"A": {"system.structure.chains": ["A"]}, "B": {"system": {"structure": {"chains": "B"}}}}
    cases["other"] = {"system": {"site_energies": other}}
    assert [energies_of(study | {"cases": cases}, k) for k in range(3)] == [[1, 2], [3], [4, 5, 6]]
    refused(study | {"sweep": {"system.structure.chains": ["A", "B"]}}, "Use cases instead")


def test_tables_without_a_structure_follow_the_labels_of_the_energies():
    def system_of(**system):
        return point_of({"temperature": 77, "system": system}).settings.system

    energies, dipoles = table("A 12400\nB 12500"), table("B 1\nA 2", "dipoles.txt")
    assert system_of(site_energies=energies, dipoles=dipoles)._dipoles.ravel().tolist() == [2, 1]
    couplings = table(",3,1,2\n3,0,13,23\n1,13,0,12\n2,23,12,0", "v.csv")
    assert system_of(site_energies=[0, 0, 0], dipoles=[1, 1, 1], V=couplings)._excited[0].tolist() == [
        0,
        12,
        13,
    ]
    with pytest.raises(heomcore.StudyError, match="different orders"):
        system_of(site_energies=[1, 2], dipoles=dipoles, positions=table("A 0 0 0\nB 0 0 2"))


@both_formats
def test_a_plain_list_is_refused_where_the_residues_are_out_of_order(write):
    content = write(FMO)
    refused(study_of(content, [1, 2, 4]), "has CLA A374 before CLA A371.* Give a mapping")
    refused(study_of(content, table("BChl1 1\nBChl2 2\nBChl3 4")), "Give a mapping")
    refused(study_of(content, system={"V": [[0], [1, 0], [2, 3, 0]]}), "system.V names no residues")
    refused(study_of(content) | {"disorder": {"sigma": [1, 2, 3], "samples": 4}}, "sigma names no residues")
    assert energies_of(study_of(content, [5, 5, 5])) == [5, 5, 5]
    assert energies_of(study_of(content, {371: 1, 372: 2, 374: 4})) == [4, 1, 2]
    assert point_of(study_of(content, [4, 1, 2], order="file")).site_labels[0] == "CLA A374"
    assert positions_of(study_of(content, [1, 2, 4], order="number"))[:, 0] == pytest.approx([24, 36, 12])


MTRIX = "".join(
    f"MTRIX{k}   2{''.join(f'{x:10.6f}' for x in row)}{shift:15.5f}\n"
    for k, (row, shift) in enumerate(zip(TURN, SHIFT, strict=True), 1)
)
NCS_KEYS = [f"matrix[{i}][{j}]" for i in "123" for j in "123"] + [f"vector[{i}]" for i in "123"]
NCS = "".join(
    f"_struct_ncs_oper.{key} {value}\n"
    for key, value in zip(["id", "code", *NCS_KEYS], [2, "generate", *TURN.flat, *SHIFT], strict=True)
)
COPIES = {
    "models": pdb(PAIR, turned(PAIR)),
    "models in mmCIF": cif(PAIR, turned(PAIR)),
    "models with other chains": pdb(PAIR, turned(PAIR, "B")),
    "cat": pdb(PAIR) + pdb(turned(PAIR)),
    "cat without a line break": pdb(PAIR).strip() + pdb(turned(PAIR, "B")),
    "cat of gzip": gzip.compress(pdb(PAIR).encode()) + gzip.compress(pdb(turned(PAIR, "B")).encode()),
    "cat of mmCIF": cif(PAIR) + cif(turned(PAIR)),
    "TER": pdb(PAIR).replace("END", "TER").replace(" A ", "   ") + pdb(turned(PAIR)).replace(" A ", "   "),
    "repeated numbers": pdb(PAIR + turned(PAIR)),
    "repeated numbers in mmCIF": cif(PAIR + turned(PAIR)),
    "MTRIX": MTRIX + pdb(PAIR),
    "MTRIX in mmCIF": cif(PAIR) + NCS,
    "MTRIX and BIOMT": MTRIX + pdb(PAIR, assembly="A"),
    "MTRIX that is given": MTRIX.replace("\n", "    1\n") + pdb(PAIR + turned(PAIR, "B")),
}


@pytest.mark.parametrize("content", COPIES.values(), ids=COPIES)
def test_every_copy_is_a_site_once(content):
    study = study_of(content, {601: 1, 602: 2})
    assert positions_of(study) == pytest.approx(WITH_COPY)
    assert energies_of(study) == [1, 2, 1, 2] and len(set(point_of(study).site_labels)) == 4


def test_a_symmetry_copy_that_is_there_already_is_not_doubled():
    found = point_of(study_of(pdb(PAIR + turned(PAIR, "B"), assembly="AB"))).site_labels
    assert found == tuple(
        f"CLA {name} #{n}"
        for name, n in (("A601", 1), ("A602", 1), ("B601", 1), ("B602", 1), ("B601", 2), ("B602", 2))
    )


@both_formats
def test_models_that_may_be_alternatives(write):
    def frame(shift):
        return pigment("A", 601, [12, shift, 0], [0, 1, 0], "CLA") + pigment(
            "A", 602, [25, shift, 0], [1, 0, 0], "CLA"
        )

    assert positions_of(study_of(write(PAIR, frame(0.5)))) == pytest.approx(CENTRES)
    refused(study_of(write(PAIR, frame(0.5)), model="all"), "are in one place")
    drifted = write(PAIR, frame(9))
    refused(study_of(drifted), "several models.* Give system.structure.model")
    assert positions_of(study_of(drifted, model=2))[:, 1] == pytest.approx([9, 9])
    assert len(positions_of(study_of(drifted, model="all"))) == 4
    refused(study_of(drifted, model=3), "model is 3")
    swept = study_of(drifted) | {"sweep": {"system.structure.model": [1, 2]}}
    assert point_of(swept, 1).settings.system._positions[0, 1] == pytest.approx(0.9)


@both_formats
def test_chains_outside_the_first_assembly(write):
    content = write(in_a_row(("A", 1), ("B", 2), ("C", 3)), assembly="A")
    (warning,) = load_study(study_of(content)).warnings
    assert "leaves out 2 pigments outside the first assembly, in the chains B, C" in warning
    assert not load_study(study_of(content, chains=["A"])).warnings
    assert point_of(study_of(content, chains=["B"])).site_labels[0].startswith("CLA B2")
    assert positions_of(study_of(content, chains="all"))[:, 0] == pytest.approx([12, 0, 24, 36])


def test_a_chain_of_another_assembly_is_built_with_its_operations():
    second = pdb([], assembly="B").replace("BIOMOLECULE: 1", "BIOMOLECULE: 2").removesuffix("END\n")
    first, atoms = pdb(in_a_row(("A", 1), ("B", 2)), assembly="A").split("HETATM", 1)
    study = study_of(f"{first}{second}HETATM{atoms}", chains="B")
    assert positions_of(study) == pytest.approx(WITH_COPY[1::2])


@both_formats
def test_alternate_locations_under_different_numbers(write):
    def twice(first, second):
        minor = pigment("A", 701, [36.15, 0, 0], [0, 1, 0], "CLA", first, 0.4)
        return write(PAIR + minor + pigment("A", 702, [36, 0, 0], [0, 1, 0], "CLA", second, 0.6))

    assert point_of(study_of(twice("A", "B"))).site_labels == ("CLA A601", "CLA A602", "CLA A702")
    refused(study_of(twice("", ""), system={"V": 10}), "CLA A701 and CLA A702 are in one place")


@pytest.mark.parametrize(("typed", "name"), [("1A", "1A"), ("01", "01"), ("1E1", "1E1"), ("'01'", "01")])
def test_chain_names_that_look_like_numbers(typed, name):
    others = [("1", 5)] * ("'" in typed)
    study_of(cif(in_a_row(("1A", 5), ("01", 5), ("1E1", 5), *others)))
    structure = f"{{file: sample, dipoles: {{CLA: 4}}, chains: [{typed}]}}"
    text = f"temperature: 77\nsystem:\n  structure: {structure}\n  site_energies: {{CLA: 1, {name}/5: 2}}"
    assert point_of(table(text, "study.yaml")).site_labels == (f"CLA {name}5",)
    assert energies_of("study.yaml") == [2]


@pytest.mark.parametrize(("write", "chain"), [(pdb, ""), (pdb, "A"), (cif, "A")])
def test_residue_names_of_four_letters(write, chain):
    other = pigment(chain, 3, [0, 20, 0], [1, 0, 0], "CHLB")
    content = write(in_a_row((chain, 1), (chain, 2), residue="CHLA") + other).replace("HETATM", "ATOM  ")
    study = study_of(content, {"CHLA": 1, "CHLB": 2}, dipoles={"CHLA": 4, "CHLB": 3})
    assert point_of(study).site_labels == (f"CHLA {chain}1", f"CHLA {chain}2", f"CHLB {chain}3")
    assert energies_of(study) == [1, 1, 2]


def test_a_chain_of_two_letters_is_no_part_of_the_residue_name():
    assert point_of(study_of(pdb(in_a_row(("1A", 5))), chains="1A")).site_labels == ("CLA 1A5",)


@pytest.mark.parametrize("text", ["residue,602,601\nenergy,14900,15400", "602,601\nE,14900,15400"])
def test_labels_above_one_row_of_energies_beat_positions(text):
    study = load_study(study_of(pdb(in_a_row(("A", 601), ("A", 602))), table(text)))
    assert np.diag(study.points[0].settings.system.hamiltonian).tolist() == [15400, 14900]


def test_labels_above_a_table_need_no_digits():
    system = {
        "site_energies": table("A 12400\nB 12500\nC 12600", "energies.txt"),
        "V": table("C B A\n0 10 0\n10 0 50\n0 50 0", "couplings.txt"),
        "dipoles": [1, 1, 1],
    }
    read = load_study({"temperature": 77, "system": system}).points[0].settings.system
    assert np.diag(read.hamiltonian, 1).tolist() == [50, 10]
    system = {"site_energies": table("A 12400\nB 12500"), "dipoles": table("B,A\n0.3,1.0", "dipoles.txt")}
    read = load_study({"temperature": 77, "system": system}).points[0].settings.system
    assert np.ravel(read.dipoles).tolist() == [1.0, 0.3]


def test_dipoles_in_atomic_or_arbitrary_units_give_no_couplings():
    dipoles = {"file": table("1 0 0\n0.5 1 0"), "units": "a.u."}
    system = {"site_energies": [12400, 12500], "dipoles": dipoles, "positions": [[0, 0, 0], [0, 0, 1]]}
    load_study({"temperature": 77, "system": system | {"V": 50}})
    with pytest.raises(heomcore.StudyError, match=r"dipoles.* a\.u\..*needs debye"):
        load_study({"temperature": 77, "system": system | {"V": "dipole"}})
