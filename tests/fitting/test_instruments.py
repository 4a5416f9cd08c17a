"""Measurements as instruments write them read as the clean table does, or get a refusal that names the cause.

The files are imitations of each maker's layout, around the same few numbers.
"""

import io
import random
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import yaml
from fitting.measured import LAMBDA, study

import heomcore
from heomcore._fitting.problem import read_problem
from heomcore._study import load_study

NM = np.arange(760.0, 841, 4)
Y = (0.05 + 0.9 * np.exp(-(((NM - 801) / 15) ** 2))).round(4)
OTHER = (Y[::-1] / 3 - 0.1).round(4)
PS = np.array([-1.5, -0.25, 0, 0.1, 0.5, 2, 30, 900])
MAP = (-np.outer(Y, np.exp(-abs(PS) / 500)) + 0.01 * np.arange(len(PS))).round(5)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(*columns, by=",", end=""):
    return "".join(by.join(f"{x:.12g}" for x in row) + end + "\n" for row in zip(*columns, strict=True))


def grid(corner, across, down, values, by=","):
    return by.join([corner, *(f"{x:g}" for x in across)]) + "\n" + lines(down, *values.T, by=by)


def read(content, signal="absorption", **keys):
    Path("data.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return heomcore.read_measurement("data.txt", signal, **keys)


def assert_is_the_curve(found):
    np.testing.assert_allclose(found[found.dims[0]], 1e7 / NM[::-1])
    np.testing.assert_allclose(found, Y[::-1], rtol=1e-8)


def assert_is_the_map(found):
    assert found.dims == ("w3", "t2") and found.t2.values.tolist() == [0, 100, 500, 2000, 30_000, 900_000]
    np.testing.assert_allclose(found.w3, 1e7 / NM[::-1])
    np.testing.assert_array_equal(found, MAP[::-1, 2:])


HT = 300 + NM / 10
JASCO = (
    "TITLE\tdye 3\nDATA TYPE\t\nORIGIN\tJASCO\nDATE\t24/03/01\nTIME\t09:10:11\n"
    "SPECTROMETER/DATA SYSTEM\tJASCO Corp., J-815, Rev. 1.00\nDELTAX\t-4\nXUNITS\tNANOMETERS\n{}\n"
    "FIRSTX\t840\nLASTX\t760\nNPOINTS\t21\nMINY\t0.05\nXYDATA\n{}\n"
    "[測定情報]\n機種名\tJ-815\nバンド幅\t1.0 nm\n走査速度\t400 nm/min\nデータ数\t21    \n"
)
JASCO_CD = JASCO.format(
    "YUNITS\tCD[mdeg]\nY2UNITS\tHT[V]\nY3UNITS\tABSORBANCE", lines(NM, Y, HT, OTHER, by="\t")
)
CARY_FOOTER = (
    "\ndye 3,\nCollection Time: 1/2/2020 4:00:00 PM\nOperator Name  :\nScan Software Version: 5.0.0.999\n"
    "Start (nm)                        840.0\nX Mode                            Nanometers\n"
    "UV-Vis Scan Rate (nm/min)         600.000\n1/2/2020 4:01:00 PM, Zero performed\n"
)
CARY_PAIR = (
    "blank,,dye 3,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n"
    + lines(NM + 1, OTHER, NM, Y, end=",")
    + "900,0.5,,,\n"
    + CARY_FOOTER
)
OCEAN = (
    "Data from dye.txt Node\n\nDate: Mon Jan 06 10:00:00 CET 2020\nSpectrometer: USB2+H01234"
    + "\0" * 43
    + "\n"
    "Integration Time (sec): 1.000000E-1\nScans to average: 10\nXAxis mode: Wavelengths\n"
    "Number of Pixels in Spectrum: 21\n>>>>>Begin Spectral Data<<<<<\n"
    + lines(NM, Y, by="\t")
    + ">>>>>End Spectral Data<<<<<\n"
)
AVANTES = (
    "\nIntegration time [ms]:   6,00\nAveraging Nr. [scans]: 79\n"
    "Data measured with spectrometer [name]: 12091U1\n"
    "Wave   ;Sample   ;Dark     ;Reference;Absorbance\n[nm]   ;[counts] ;[counts] ;[counts] ;[A.U]\n\n"
    + lines(NM, HT, HT / 9, 2 * HT, Y, by="; ").replace(".", ",")
)
CHIRASCAN = (
    "ProDataCSV\n\nTitle: Thu Oct 02 15:17:51 2025\nRemarks:\n#Bandwidth: 1 nm\nAvailable Dimensions:,1\n"
    "Wavelength,Wavelength: 760nm - 840nm, Step Size: 4nm,Bandwidth: 3nm\nAvailable Properties: ,3\n"
    "CircularDichroism,\nHV,HV\nAbsorbance,\n\nData:\n\n"
    + "".join(
        f"Wavelength,\n{name}\n{lines(NM, values)}\n"
        for name, values in (("CircularDichroism", Y), ("HV", HT), ("Absorbance", OTHER))
    )
    + "History:\nUser : me\n"
)
HORIBA = "Wavelength\tS1c\tS1c / R1c\nnm\tCPS\tCPS / MicroAmps\n" + lines(NM, HT, Y, by="\t")
PLAIN = "Wavelength (nm),Abs\n" + lines(NM, Y)
CD_TITLES = "Wavelength [nm],CD [mdeg],HT [V],Absorbance\n"
CD = {"signal": "circular_dichroism"}
CURVES = {
    "Jasco": (JASCO.format("YUNITS\tABSORBANCE", lines(NM[::-1], Y[::-1], by="\t")).encode("cp932"), {}),
    "Jasco, commas": (JASCO.format("YUNITS\t%T", lines(NM, 100 * 10**-Y, by="\t")).replace("\t", ","), {}),
    "Jasco, three channels": (JASCO_CD, CD),
    "Cary": ("dye 3,,\nWavelength (nm),Abs,\n" + lines(NM, Y, end=",") + CARY_FOOTER, {}),
    "Cary, a sample by name": (CARY_PAIR, {"column": "dye 3"}),
    "Cary, a sample by number": (CARY_PAIR, {"column": 4}),
    "Shimadzu": ('"dye - RawData"\n"Wavelength nm."\t"Abs."\n' + lines(NM, Y, by="\t").replace(".", ","), {}),
    "Shimadzu, T%": ('"dye 3 - RawData"\n"Wavelength nm.","T%"\n' + lines(NM, 100 * 10**-Y), {}),
    "Ocean Optics": (OCEAN, {"signal": "fluorescence"}),
    "Avantes": (AVANTES, {}),
    "Chirascan": (CHIRASCAN, CD),
    "Horiba": (HORIBA, {"signal": "fluorescence", "column": "S1c / R1c"}),
    "Hitachi": (
        "Data Mode:\t%T\nSlit Width:\t1.0 nm\n\nData Points\n" + lines(NM, 100 * 10**-Y),
        {"units": "nm"},
    ),
    "PerkinElmer": (
        "PE UV\ndye.sp\n1\n840\n4\n#GR\nNM\nA\n1.0\n0.0\n21\n#DATA\n" + lines(NM, Y, by="\t"),
        {},
    ),
    "Edinburgh": (
        "Labels,dye,\nStart,760,\nXaxis,Wavelength,\nYaxis,Counts,\n\n" + lines(NM, Y, end=","),
        {},
    ),
    "the signal's title": (CD_TITLES + lines(NM, Y, HT, OTHER), CD),
    "another signal's title": (CD_TITLES + lines(NM, OTHER, HT, Y), {}),
    "titles between spaces": (CD_TITLES.replace(",", " ") + lines(NM, Y, HT, OTHER, by=" "), CD),
    "a title without its unit": (CD_TITLES + lines(NM, OTHER, Y, OTHER), {"column": "ht"}),
    "titles in a comment": ("# wavelength_nm  abs  error\n" + lines(NM, Y, OTHER, by=" "), {}),
    "transmittance in percent": ("nm,Transmittance [%]\n" + lines(NM, 100 * 10**-Y), {}),
    "transmittance after a space": ("nm\t% Transmittance\n" + lines(NM, 100 * 10**-Y, by="\t"), {}),
    "transmittance between spaces": ("nm % Transmittance\n" + lines(NM, 100 * 10**-Y, by=" "), {}),
    "a caption below the titles": (CD_TITLES + "second try,,,\n" + lines(NM, OTHER, HT, Y), {}),
    "a title with a #": ("Pixel #,Wavelength,Abs\n" + lines(range(7, 7 + len(NM)), NM, Y), {}),
    "transmittance as a fraction": ("nm,Transmittance\n" + lines(NM, 10**-Y), {}),
    "a title of several words": ("Wavelength Percent Transmittance\n" + lines(NM, 100 * 10**-Y, by=" "), {}),
    "a time of recording": ("nm,dA,Time (s)\n" + lines(NM, Y, HT), {"signal": "pump_probe"}),
    "absorbance before transmittance": ("nm,%T,Abs\n" + lines(NM, HT, Y), {}),
    "a sample's name is no title": ("Sample,transmission cell\nCD run 2\n" + lines(NM, Y), {"units": "nm"}),
    "a setting is no unit": ("Excitation (nm): 400\nLaser wavelength:\n" + lines(1e7 / NM, Y), {}),
    "a list of peaks below": (PLAIN + "Peaks\n800,0.95\n780,0.2\n", {}),
    "a total below": (PLAIN + "Total,7.5\n", {}),
    "labelled rows": ("".join(f"uA {x} {y}\n" for x, y in zip(NM, Y, strict=True)), {"units": "nm"}),
    "labelled rows and a total": (
        "".join(f"p,{x},{y}\n" for x, y in zip(NM, Y, strict=True)) + "Mean,800,0.4",
        {"units": "nm"},
    ),
    "a caption is no titles": ("Values in nm\n" + lines(range(len(NM)), NM, Y, by=" "), {}),
    "two long rows": ("Wavelength," + lines(*NM[:, None]) + "Abs," + lines(*Y[:, None]), {}),
    "pandas": (pd.DataFrame({"wavelength": NM, "OD": Y}).to_csv(), {}),
    "pandas, unnamed": (pd.DataFrame(np.c_[NM, Y]).to_csv(), {"units": "nm"}),
    "three decimals": ("nm;A\n" + "".join(f"{x:.3f};{y}\n" for x, y in zip(NM, Y, strict=True)), {}),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_as_it_is_written(name):
    content, keys = CURVES[name]
    assert_is_the_curve(read(content, **keys))


@pytest.mark.parametrize("content", [JASCO_CD, CHIRASCAN], ids=["Jasco", "Chirascan"])
def test_another_channel_of_the_same_file(content):
    np.testing.assert_array_equal(read(content), OTHER[::-1])


HELIOS = grid("0", PS, NM, MAP) + (
    "file info\nDate: March 3, 2021\nSample: PS II\nPump wavelength (nm): 700\nCuvette length (mm):\n"
    "Comments: Delay started from 267.000 fs\nAveraging time: 2.0 s\nTime units: ps\nZ axis title: dA\n"
)
BOTH = {"units": ["nm", "ps"]}
MAPS = {
    "Helios": (HELIOS, {}),
    "Harpia": ("XAxisTitle Wavelength (nm)\nYAxisTitle Delay (ps)\n" + grid("0.0", NM, PS, MAP.T, " "), {}),
    "Glotaran, time explicit": (
        "dye_2.ascii\n\n Time explicit\n Intervalnr   8\n"
        + grid("", PS, NM, MAP, "  ")
        + "Integrated fluorescence\n"
        + lines(*PS[:, None], by="  "),
        BOTH,
    ),
    "Glotaran, wavelength explicit": (
        "a\nb\nWavelength explicit\nIntervalnr 21\n" + grid("", NM, PS, MAP.T, "\t"),
        BOTH,
    ),
    "both units in the corner": (grid("nm / ps", PS, NM, MAP), {}),
    "delays down": (grid("Time in ps", NM, PS, MAP.T), {"units": "nm"}),
    "the corner titles the row": (grid("Delay (picoseconds)", PS, NM, MAP), {"units": "nm"}),
    "a unit in a comment below": (grid("0", PS, NM, MAP) + "# Time units: ps\n", {"units": "nm"}),
    "units in either order": (grid("NaN", PS, NM, MAP), {"units": ["picoseconds", "nm"]}),
    "seconds": (grid("Time (s)", NM, PS * 1e-12, MAP.T), {"units": "nm"}),
    "units in the cells": ("nm," + ",".join(f"{t} ps" for t in PS) + "\n" + lines(NM, *MAP.T), {}),
    "decimal commas": (grid("nm / ps", PS, NM, MAP, ";").replace(".", ","), {}),
    "a total row": (grid("nm/ps", PS, NM, MAP) + "Total," + lines(*MAP.sum(0)[:, None]), {}),
    "a total column": (
        grid("nm/ps", [*PS, 7777], NM, np.c_[MAP, MAP.sum(1)]).replace("7777", "Total"),
        {},
    ),
    "delays in a comment": ("# " + grid("", PS, NM, MAP, " "), BOTH),
    "a row for each value": (
        "delay (ps),wavelength (nm),dA\n" + lines(np.tile(PS, len(NM)), NM.repeat(len(PS)), MAP.ravel()),
        {},
    ),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_pump_probe_map_as_it_is_written(name):
    content, keys = MAPS[name]
    assert_is_the_map(read(content, "pump_probe", **keys))


@pytest.mark.parametrize(
    ("text", "delays", "values"),
    [
        ("0,0.1,0.2,0.5\n600,-1,-2,-1\n610,-3,NaN,-2\n# Time units: ps", [100, 200, 500], [-1, -2, -1]),
        ("Time in ps,600,610,620\n1,-1,-3,-1\n10,-2,-4,-2\n900,-1,-2,-1", [1e3, 1e4, 9e5], [-1, -2, -1]),
        ("Time in fs,600,610\n200,1,2\n300,3,4\n500,5,6", [200, 300, 500], [1, 3, 5]),
        ("Time in fs,200,300,500\n600,1,3,5\n610,2,4,6\nX axis: delay", [200, 300, 500], [1, 3, 5]),
        ("nm / fs,590,600\n300,1,2\n600,3,4", [590, 600], [3, 4]),
        ("nm,100 fs,1 ps,10 ps\n600,1,2,3\n610,4,5,6", [100, 1e3, 1e4], [1, 2, 3]),
        ("Delay unit: ps\nRange,400,800\n0,0.1,0.2\n600,1,2\n610,3,4", [100, 200], [1, 2]),
        ("Time (ps),600,610\n0,1,2\n20,3,4", [0, 2e4], [1, 3]),
        ("nm / ps,0.5\n600,1\n610,2", [500], [1]),
    ],
)
def test_which_axis_holds_the_delays(text, delays, values):
    found = read(text, "pump_probe", units="nm")
    assert found.t2.values.tolist() == delays
    assert found.sel(w3=1e7 / 600, method="nearest").values.tolist() == values


def test_the_keys_select_a_part_and_the_result_says_what_was_read():
    found = read(HELIOS, "pump_probe", delays=[100, "2 ps"], range=["780 nm", "800 nm"])
    np.testing.assert_array_equal(found, MAP[10:4:-1, 3:6])
    assert (found.name, found.w3.units, found.t2.units) == ("pump_probe", "cm-1", "fs")
    assert found.reading == (
        "pump_probe, from data.txt: lines 1 to 22; 21 frequencies down, in nm; 8 delays across, in ps; "
        "a footer of 9 lines from line 23, 'file info'. "
        "Kept w3 from 12500 to 12820.5 cm⁻¹ (6 of 21), t2 from 100 to 2000 fs (3 of 8)"
    )
    assert read(HELIOS, "pump_probe", delays=[-300, 0]).t2.values.tolist() == [-250, 0]


def test_a_study_file_gives_the_keys_to_a_fit():
    Path("cd.csv").write_text(CD_TITLES + lines(NM, Y, HT, OTHER))
    Path("ta.csv").write_text(grid("0", PS, NM, MAP))
    data = {
        "absorption": {"file": "cd.csv", "column": "CD"},
        "pump_probe": {"file": "ta.csv", "units": ["nm", "ps"], "delays": [100, "2 ps"]},
    }
    Path("my.yaml").write_text(yaml.safe_dump(study({LAMBDA: [10, 150]}, data)))
    curve, transient = read_problem(load_study("my.yaml")).measurements
    np.testing.assert_array_equal(curve.values, Y[::-1])
    np.testing.assert_array_equal(transient.values, MAP[::-1, 3:6])
    data["pump_probe"]["delays"] = [-500, 500]
    with pytest.raises(heomcore.StudyError, match="pump_probe.delays selects negative delays"):
        heomcore.fit(study({LAMBDA: [10, 150]}, data))


TRANSIENT = {"signal": "pump_probe"}
ROWS = PLAIN.splitlines(keepends=True)
REFUSED = [
    (grid("nm", PS, NM, MAP), TRANSIENT, "names no unit of time. Give it under units"),
    ("Pulse: 50 fs\nIRF (fs)\n" + grid("nm", PS, NM, MAP), TRANSIENT, "names no unit of time"),
    (HELIOS, TRANSIENT | {"units": "fs"}, "both fs and ps"),
    (HELIOS, TRANSIENT | {"units": ["nm", "eV"]}, "as in [nm, ps]"),
    (HELIOS, TRANSIENT | {"column": 2}, "is a map"),
    (HELIOS, TRANSIENT | {"delays": [1, 2]}, "no t2 within its delays"),
    (HELIOS + HELIOS, TRANSIENT, "second data set starts at line 32"),
    (HELIOS.replace(",0.5,", ",O.5,", 1), TRANSIENT, "line 1 has 'O.5'"),
    (grid("nm/ps", PS, NM, MAP).replace(",0.5,", ",O.5,", 1), TRANSIENT, "line 1 has 'O.5'"),
    (grid("nm/ps", PS, NM, MAP)[:-25], TRANSIENT, "line 22 has fewer numbers"),
    ("Time in fs,200,300,500\n600,1,3,5\n610,2,4,6", TRANSIENT, "which of its axes holds the delays"),
    (CARY_PAIR, {}, "column 2 (blank Abs), column 4 (dye 3 Abs). Give the title or the number"),
    (CARY_PAIR, {"column": 9}, "has no column for 9"),
    (CARY_PAIR, {"column": 0}, "column is 0"),
    (lines(NM, Y, OTHER), {}, "has 2 columns that may be absorption"),
    ("nm;Sample;Dark;Reference\n" + lines(NM, Y, Y, Y, by=";"), {}, "3 columns that may be absorption"),
    (PLAIN, CD, "has no column for circular_dichroism"),
    (PLAIN, {"delays": [0, 100]}, "the data have no delays"),
    (PLAIN, {"colum": 2}, "Did you mean column?"),
    (PLAIN, {"signal": "populations"}, "no spectrum"),
    (PLAIN + "second scan\n" + lines(NM + 1, Y), {}, "line 23 has 'second scan' between rows"),
    (PLAIN + PLAIN, {}, "2 columns that may be absorption"),
    (PLAIN + lines(NM, Y), {}, "line 23 goes back"),
    ("".join([*ROWS[:2], "lamp change\n", *ROWS[2:]]), {}, "line 3 has 'lamp change' between rows"),
    ("".join([*ROWS[:-1], "lamp change\n", ROWS[-1]]), {}, "line 22 has 'lamp change' between rows"),
    (PLAIN.replace("760,", "76O,"), {}, "line 2 has '76O'"),
    (PLAIN.replace("760,", "#DIV/0!,"), {}, "line 2 has '#DIV/0!'"),
    ((CD_TITLES + lines(NM, OTHER, HT, 2 * HT)).replace("760,", "#DIV/0!,"), {}, "line 2 has '#DIV/0!' w"),
    (PLAIN.replace("760,", "about 760,"), {}, "line 2 has 'about 760'"),
    (PLAIN.replace("840,", "about 840,").replace(",", " "), {}, "line 22 has 'about'"),
    ("600.5;0,1;0,2\n610.5;0,3;0,4\n620.5;0,5;0,1", {}, "line 1 has '600.5'"),
    ("nm,%R\n" + lines(NM, Y), {}, "has no column for absorption"),
    ("nm/ps,0.1,0.1,0.2\n600,1,2,3\n610,4,5,6", TRANSIENT, "line 1 has 0.1 on an axis that neither"),
    ("600,1,2,3\n610,4,5,6\n620,7,8,9", TRANSIENT | BOTH, "line 1 looks like a row of values"),
    ("counts,nm\n" + lines(Y, NM).replace(",764", ",<764"), {}, "line 3 has '<764'"),
    ("counts,nm\n" + lines(Y, NM).replace(",840", ",n/a"), {}, "line 22 has 'n/a'"),
    (PLAIN + "844,overflow\n", {}, "line 23 has 'overflow'"),
    (PLAIN.replace("\n804", ",804"), {}, "line 12 has more numbers"),
    ("1,2048\n" + lines(NM, Y), {}, "line 1 has '1,2048', which is out of step"),
    ("Wavenumber (10^3 cm-1),Abs\n" + lines(1e4 / NM, Y), {}, "whose unit is not known"),
]


@pytest.mark.parametrize(("text", "keys", "words"), REFUSED, ids=[words for *_, words in REFUSED])
def test_a_doubtful_file_is_refused(text, keys, words):
    with pytest.raises(heomcore.StudyError) as error:
        read(text, **keys)
    assert words in str(error.value)


@pytest.mark.parametrize("name", ["Cary", "Ocean Optics", "Avantes", "Helios", "Harpia"])
def test_a_slip_in_any_row_never_loses_it_in_silence(name):
    text, keys = CURVES[name] if name in CURVES else (MAPS[name][0], TRANSIENT)
    whole, rng, rows = read(text, **keys), random.Random(1), text.split("\n")
    for number in (n for n, row in enumerate(rows) if row[:1] in tuple("-0123456789") and "PM" not in row):
        for place in (0, 1, *rng.sample(range(len(rows[number])), 3)):
            damaged = rows[number][:place] + rng.choice("xO?") + rows[number][place:]
            try:
                found = read("\n".join([*rows[:number], damaged, *rows[number + 1 :]]), **keys)
            except heomcore.StudyError:
                continue
            assert found.equals(whole), damaged


@pytest.mark.parametrize(("kind", "scale"), [("f8", None), ("f4", None), ("i2", 1e-4)])
def test_masked_netcdf_values_are_missing(kind, scale):
    with netCDF4.Dataset("data.nc", "w") as file:
        file.createDimension("w1", len(NM))
        file.createVariable("w1", "f8", "w1")[:] = 1e7 / NM
        variable = file.createVariable("absorption", kind, "w1")
        if scale:
            variable.scale_factor = scale
        variable[:] = np.ma.masked_where(NM == 800, Y)
    found = heomcore.read_measurement("data.nc", "absorption")
    np.testing.assert_allclose(found, np.where(NM == 800, np.nan, Y)[::-1], rtol=1e-6)


def test_netcdf_delays_need_a_unit_and_column_names_the_variable():
    xr.Dataset({"a": (("w3", "t2"), MAP), "b": (("w3", "t2"), 2 * MAP)}, {"w3": NM, "t2": PS}).to_netcdf(
        "a.nc"
    )
    assert_is_the_map(heomcore.read_measurement(Path("a.nc"), "pump_probe", column="a", **BOTH))
    with pytest.raises(heomcore.StudyError, match="names no unit of time"):
        heomcore.read_measurement("a.nc", "pump_probe", column="a", units="nm")


def workbook(change):
    book = openpyxl.Workbook()
    for row in [("Wavelength (nm)", "Abs"), *zip(NM, Y, strict=True)]:
        book.active.append(row)
    change(book.active)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_hidden_rows_of_a_workbook_are_named():
    with pytest.raises(heomcore.StudyError, match="hidden rows 4 to 6, which"):
        read(workbook(lambda sheet: sheet.row_dimensions.group(4, 6, hidden=True)))
    with pytest.raises(heomcore.StudyError, match="hidden column 2, which"):
        read(workbook(lambda sheet: sheet.column_dimensions.group("B", "D", hidden=True)))
    assert_is_the_curve(read(workbook(lambda sheet: sheet.row_dimensions.group(40, 60, hidden=True))))


def test_a_formula_whose_result_is_empty_is_an_empty_cell():
    unsaved = zipfile.ZipFile(io.BytesIO(workbook(lambda sheet: sheet.cell(12, 2, '=IF(A12>0,"",1)'))))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as saved:  # as a spreadsheet stores that result
        for name in unsaved.namelist():
            saved.writestr(name, unsaved.read(name).replace(b'<c r="B12"', b'<c r="B12" t="str"'))
    np.testing.assert_array_equal(read(buffer.getvalue()), np.where(NM == 800, np.nan, Y)[::-1])
