"""A file of modes is read rightly or refused, however its columns are ordered and titled."""

import pytest
from making import lists

from heomcore._errors import StudyError
from heomcore._study import load_study

ROWS = [[180, 0.025, 10], [260, 0.0125, 7], [742, 0.03, 8]]


def read(dimer, tmp_path, text):
    (tmp_path / "modes.txt").write_text(text, encoding="utf-8")
    dimer["baths"] = {"b": {"type": "modes", "table": str(tmp_path / "modes.txt"), "damping": 7}}
    return lists(load_study(dimer).points[0].settings.baths[0].table)


@pytest.mark.parametrize(
    "text",
    [
        "180 0.025 10\n260 0.0125\n742 0.03 8",
        "180;0,025;10\n260;0,0125;\n742;0,03;8",
        "1 180 0.025 10\n2 260 0.0125\n3 742 0.03 8",
        "0,1,2\n180,0.025,10\n260,0.0125,7\n742,0.03,8",
        ",0,1,2\n0,180,0.025,10\n1,260,0.0125,7\n2,742,0.03,8",
        ",S,gamma,omega\n0,0.025,10,180\n1,0.0125,,260\n2,0.03,8,742",
        "mode,S,damping,frequency,remark\n1,0.025,10,180,a\n2,0.0125,,260,b\n3,0.03,8,742,c",
        "mode,ω (cm-1),S,ζ (cm-1)\n3,180,0.025,10\n7,260,0.0125,7\n12,742,0.03,8",
        "mode,ω_k,Γ_k,S_k\nv1,180,10,0.025\nv2,260,7,0.0125\nv3,742,8,0.03",
        "Mode frequency (cm-1)  damping  Huang-Rhys factor\n180 10 0.025\n260 7 0.0125\n742 8 0.03",
        "# omega gamma S\n180 10 0.025\n260 7 0.0125\n742 8 0.03",
        "# Huang-Rhys factors and frequencies of a dye\n180 0.025 10\n260 0.0125 7\n742 0.03 8",
        "Table 1\nfreq,width,HR\ncm-1,cm-1,\n180,10,0.025\n260,7,0.0125\n742,8,0.03",
        "frequency,lambda,S,damping\n180,4.5,0.025,10\n260,3.25,0.0125,7\n742,22.26,0.03,8",
    ],
)
def test_files_that_are_read(dimer, tmp_path, text):
    assert read(dimer, tmp_path, text) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "1 180 0.025\n2 260 0.0125",
        "frequency,S,lambda\n180,0.025,4.5\n260,0.0125,3.25",
        "frequency,S,damping\n180,0.025\n260,0.0125",
    ],
)
def test_a_third_column_is_not_always_the_damping(dimer, tmp_path, text):
    assert read(dimer, tmp_path, text) == [[180, 0.025, 7], [260, 0.0125, 7]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.025 180\n0.0125 260", "Huang–Rhys factor 180 in row 1"),
        ("3 180 0.025\n7 260 0.0125", "Huang–Rhys factor 180 in row 1"),
        ("180 0.025 10 4.5\n260 0.0125 7 3.25", "4 numbers, and no titles"),
        ("frequency,reorganization\n180,4.5\n260,3.25", "do not say what each"),
        ("frequency,S,lifetime\n180,0.025,500\n260,0.0125,700", "do not say what each"),
        ("frequency,S,HWHM\n180,0.025,5\n260,0.0125,7", "do not say what each"),
        ("frequency,displacement\n180,0.25\n260,0.125", "do not say what each"),
        ("180,,10\n260,0.0125,7\n742,0.03,8", "line 1 has an empty cell"),
        ("180,about 0.025\n260,0.0125,7\n742,0.03\n900,0.01,8", "'about 0.025'"),
        ("~180,0.025\n260,0.0125,7\n742,0.03\n900,0.01,8", "'~180'"),
        ("260,0.0125,7\n742,0.03\n900,0.01,8\n1000,about 0.025", "'about 0.025'"),
        ("180,0,025\n260,0,0125", "'025' where a number"),
        ("180 nan\n260 0.0125", "line 1 has 'nan'"),
    ],
)
def test_files_that_are_refused(dimer, tmp_path, text, cause):
    with pytest.raises(StudyError, match="baths.b.table") as error:
        read(dimer, tmp_path, text)
    assert cause in str(error.value)


def test_a_table_is_read_for_the_type_that_its_case_gives(dimer, tmp_path):
    for name, text in (("a", "180 0.025 10\n260 0.0125 7"), ("b", "300 0.1 20\n400 0.2 30")):
        (tmp_path / name).write_text(text)
    a, b = str(tmp_path / "a"), str(tmp_path / "b")

    def tables(**more):
        study = load_study(dimer | more)
        again = load_study(study.resolved)
        assert [point.settings for point in again.points] == [point.settings for point in study.points]
        return [lists(point.settings.baths[0].table) for point in study.points]

    modes = [[[180, 0.025, 10], [260, 0.0125, 7]], [[300, 0.1, 20], [400, 0.2, 30]]]
    assert tables(baths={"b": {"type": "modes"}}, sweep={"baths.b.table": [a, b]}) == modes
    dimer["baths"] = {"b": {"type": "tabulated", "table": a}}
    cases = {"curve": {}, "list": {"baths.b.type": "modes", "baths.b.table": b}}
    assert tables(cases=cases) == [[[180, 0.025], [260, 0.0125]], modes[1]]
    with pytest.raises(StudyError, match="read for another type"):
        tables(cases={"list": {"baths.b.type": "modes", "baths.b.damping": 5}})
