"""A program written against release 0dbdf0b keeps working. If a test here fails, change the code."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import heomcore

PROGRAM = Path(__file__).parent / "release_0dbdf0b" / "program.py"
SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
RAD_PER_FS = 2 * np.pi * 2.99792458e-5
BOLTZMANN = 0.6950348
T1 = np.arange(0, 61, 10) * RAD_PER_FS
DIPOLES = np.array([1, -0.3])
HAMILTONIAN = np.array([[-100, -80], [-80, 100]])  # in the rotating frame
STAGES = {"converge", "equilibrium", "propagate_t1", "branch_t2", "heisenberg_t3", "sample_disorder"}


def findings(python, folder, *arguments):
    python(PROGRAM, *arguments, cwd=folder)
    found = pickle.loads((folder / "findings.pickle").read_bytes())
    assert Path(found["package"]).samefile(heomcore.__file__)
    return found


@pytest.fixture(scope="module")
def found(python, tmp_path_factory):
    return findings(python, tmp_path_factory.mktemp("library"), "library")


def assert_close(actual, expected, tolerance=3e-3):
    scale = np.abs(np.asarray(expected)).max()
    assert scale > 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def free_dimer(t):
    return expm(-1j * HAMILTONIAN * t) @ DIPOLES


def cumulant(density):
    """exp(−g(t1)) of one site at 300 K."""

    def integrand(w, t):
        real = (1 - np.cos(w * t)) / np.tanh(w / (2 * BOLTZMANN * 300))
        return density(w) / (np.pi * w**2) * (real + 1j * (np.sin(w * t) - w * t))

    options = {"points": [250, 2000], "limit": 2000, "epsabs": 1e-6, "complex_func": True}
    return np.exp([-quad(integrand, 0, 1e5, args=(t,), **options)[0] for t in T1])


def drude(w, gamma=1 / (60 * RAD_PER_FS)):
    return 2 * 20 * gamma * w / (w**2 + gamma**2)


def brownian(w):
    return 2 * 10 * 60 * 250**2 * w / ((w**2 - 250**2) ** 2 + 60**2 * w**2)


def test_each_way_to_write_a_system(found):
    sites = found["forms"]["sites"]
    assert (sites.ado_count, sites.pade_order) == (6, 1)
    assert sites.linear_response[0] == pytest.approx(DIPOLES @ DIPOLES, rel=1e-5)
    for form in ("table", "hamiltonian", "blocks"):
        for name in ("rephasing", "nonrephasing", "absorptive", "double_quantum", "absorption"):
            assert_close(found["forms"][form][name], sites[name], 1e-4)
    phase = 300 * T1
    assert_close(found["vibronic"].linear_response, np.exp(0.1 * (np.exp(-1j * phase) + 1j * phase - 1)))


def test_each_type_of_bath(found):
    response, c, rate = found["baths"].linear_response, 8000 - 1500j, 90
    assert_close(response.sel(case="drude"), cumulant(drude), 1e-2)
    assert_close(response.sel(case="brownian"), cumulant(brownian), 1e-2)
    assert_close(response.sel(case="tabulated"), cumulant(drude), 2e-2)
    g = c / rate**2 * (np.exp(-rate * T1) + rate * T1 - 1) + 5 * T1
    assert_close(response.sel(case="exponentials"), np.exp(-g), 1e-2)
    assert_close(found["shared"].linear_response, cumulant(drude) * [DIPOLES @ free_dimer(t) for t in T1])


def test_bath_expansion(found):
    def correlation(terms):
        return np.exp(-np.outer(T1[2:], terms.rate)) @ terms.amplitude.values

    assert_close(correlation(found["expansion"]), (8000 - 1500j) * np.exp(-90 * T1[2:]), 2e-2)
    assert float(found["expansion"].white_noise) == pytest.approx(5, rel=2e-2)
    gamma = 1 / (60 * RAD_PER_FS)
    expected = 20 * gamma * (1 / np.tan(gamma / (2 * BOLTZMANN * 300)) - 1j) * np.exp(-gamma * T1[2:])
    assert_close(correlation(found["drude_expansion"]), expected, 5e-2)


def test_polarization_orientation_and_disorder(found):
    signal = found["polarized"].rephasing
    for case, factor in {"parallel": 1 / 5, "crossed": 1 / 15, "angles": 1 / 15, "magic": 1 / 9}.items():
        assert_close(signal.sel(case=case), factor * signal.sel(case="fixed"))
    assert_close(found["disordered"].linear_response, np.exp(-((60 * T1) ** 2) / 2), 5e-2)
    assert 0 < found["disordered"].sampling_error < 0.1


def test_signals_over_a_sweep(found):
    data, point = found["everything"], found["point"]
    sweep = ("V", "U", "system.positions.2.3")
    for names, dims in {
        "rephasing nonrephasing absorptive rephasing_imag nonrephasing_imag": ("w3", "t2", "w1"),
        "double_quantum double_quantum_imag": ("w3", "w2", "dq_t1"),
        "pump_probe": ("w3", "t2"),
        "absorption fluorescence circular_dichroism": ("w1",),
        "response": ("pathway", "t3", "t2", "t1"),
        "dq_response": ("dq_pathway", "t3", "dq_t2", "dq_t1"),
        "linear_response": ("t1",),
    }.items():
        for name in names.split():
            assert data[name].dims == sweep + dims
            assert {"long_name", "units"} <= data[name].attrs.keys()
            assert abs(point[name]).max() > 0
    assert data.error_estimate.dims == sweep
    np.testing.assert_array_equal(data.w1, np.arange(12000, 13001, 100))
    np.testing.assert_array_equal(data.w2, 2 * data.w1)
    np.testing.assert_array_equal(data.dq_t2, np.arange(0, 51, 10))
    assert (data.attrs["reference_frequency"], data.attrs["apodization"]) == (12500, "cosine")
    assert data.attrs["heomcore_version"] == found["__version__"]
    assert_close(point.absorptive, point.rephasing + point.nonrephasing)
    assert abs(data.double_quantum.sel(V=0, U=0)).max() < 1e-2 * abs(point.double_quantum).max()
    mirrored = data.circular_dichroism.sel({"V": -80, "U": 150, "system.positions.2.3": -1})
    assert_close(mirrored, -point.circular_dichroism)


def test_analysis(found):
    point, pathways = found["point"], found["pathways"]
    assert_close(found["processes"], point.absorptive)
    assert_close(pathways["R2"] + pathways["R3"] + pathways["R5"], point.rephasing)
    assert_close(pathways["R1"] + pathways["R4"] + pathways["R6"], point.nonrephasing)
    assert_close(pathways["R7"] + pathways["R8"], point.double_quantum)
    assert_close(found["nearest"], point.absorptive.sel(w1=12400, w3=12600), 1e-5)
    square = point.absorptive.sel(w1=slice(12300, 12500), w3=slice(12500, 12700))
    assert_close(found["mean"], square.mean(["w1", "w3"]), 1e-5)
    assert_close(found["beats"], np.full((11, 11), 2))


def test_ados_start_as_the_dipoles(found):
    ados = found["ados"].ados
    assert ados.dims == ("axis", "ado", "ket", "bra")
    root, dipoles = ados.values[:, 0, :, 0], np.array([[1, 0, 0], [0.3, 0.6, 0.2]])
    assert_close(root.conj().T @ root, dipoles @ dipoles.T, 1e-2)
    assert not found["ados"].occupation[0].any()


def test_plots(found):
    assert found["drew_on_given_axes"] == found["drew_on_own_axes"] == [True] * 5
    assert found["colorbars"] == (0, 1)
    assert_close(found["curves"]["red"], found["point"].absorption, 1e-6)
    assert_close(found["curves"]["black"], found["mean"], 1e-6)


def test_errors_and_warnings(found):
    assert isinstance(found["error"], heomcore.StudyError)
    assert isinstance(found["error"], ValueError)
    assert any(issubclass(category, heomcore.StudyWarning) for category in found["warnings"])
    assert issubclass(heomcore.StudyWarning, UserWarning)


def test_commands_flags_and_rules(python, tmp_path):
    found = findings(python, tmp_path, "commands", SNAKEFILE)

    def words(name):
        return set(re.findall(r"\w+", found[name]))

    assert found["__version__"] in found["version"]
    assert {"init", "plan", "run", "clean", "schema", "queue"} <= words("help")
    assert {"temperature", "system", "baths", "sweep"} <= json.loads(found["schema"])["properties"].keys()
    profiles = {f"demo/profiles/{name}/config.yaml" for name in ("generic", "slurm")}
    assert {"demo/study.yaml", *profiles} <= set(found["init"])
    assert "planned" in words("plan")
    assert STAGES | {"all", "contract", "transform", "gather", "figures_1"} <= words("rules")
    assert {"contract", "gather"} <= words("dry_run")
    assert found["after_dry_run"] == []

    for job, submitted, states in found["queues"].values():
        assert (job, states) == ("42", ["running", "success"])
        assert submitted.split()[-3:] == ["-q", "short", "job.sh"]

    assert {".png", ".pdf"} <= {Path(name).suffix for name in found["figures"]}
    assert "<html" in found["report"]
    assert not found["deleted -n --dry-run"]
    assert found["deleted"]
    assert found["deleted"] <= found["stale"]
    for name in ("absorption", "linear_response"):
        assert_close(found["stored"][name], found["simulated"][name])
