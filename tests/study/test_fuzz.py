"""Whatever the readers are given, they end in a result or a one-line StudyError."""

import copy
import io
import json
import os
import random
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import numpy as np
import openpyxl
import pytest
import yaml

from heomcore._errors import StudyError
from heomcore._input.tables import TableUse, read_table
from heomcore._input.values import Shape
from heomcore._study import load_study
from heomcore._study.schema import known_keys

pytestmark = pytest.mark.filterwarnings("error")

SEED = int(os.environ.get("HEOMCORE_FUZZ_SEED", 0))
CONFIG = Path(__file__).parents[2] / "config"
STUDIES = [path for path in sorted(CONFIG.glob("*.yaml")) if path.name != "sweep.yaml"]
SCRAPS = [
    *"\n\t ,;:.-+#%!|\"'[]{}&*?019eDj\r\0é−",
    "nan",
    "1e999",
    "<<: ",
    "&a ",
    "*a",
    "- ",
    "\n\n",
    ",,",
    "9" * 30,
]
VALUES = [
    *(None, True, 0, 1, 2, 3, -1, 0.5, 1e-300, 1e-12, 1e12, -1e12, 1e300, 10**400, float("nan"), 1j, b"x"),
    *("", "auto", "magic", "xxyy", "drude", "tabulated", "fixed", "a\0b", "\ud800", "1+2j", "x" * 5000, "."),
    *("=", "=2^3", "=x", "=1/0", ["=1", "=2"], {"x": 1}),
    *([], {}, [[]], [None], [0], [1, 2], [0, 1e12], [[1]], [[1, 2], [3]], [[0, 1], [1, 0]], [1, [2]], [{}]),
    *(
        [[1e-300, 1e12], [1e12, 1e-300]],
        [[1, 0, 0], [0, 1, 0]],
        {"stop": 2, "step": 1},
        {"file": 1, "rows": []},
    ),
    {"type": "exponentials", "terms": [{"amplitude": [1e12, 1], "rate": [1e-300, 3]}]},
    {"type": "brownian", "reorganization": 1e12, "frequency": 1e-12, "damping": 1e12},
]


@contextmanager
def result_or_study_error(given):
    try:
        yield
    except StudyError as error:
        assert str(error).isprintable() and str(error).endswith((".", "?")), given
    except Exception as error:
        error.add_note(f"Given: {given!r:.3000}")
        raise


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        scrap = rng.choice([rng.choice(SCRAPS).encode(), rng.choice(SCRAPS).encode(), rng.randbytes(1), b""])
        content[start : start + rng.choice([0, 1, 1, 5])] = scrap
    return bytes(content)


def places(node, path=()):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key, (*path, str(key + 1) if isinstance(key, int) else key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, str(key + 1) if isinstance(key, int) else key))


def test_damaged_study_files(tmp_path):
    rng = random.Random(SEED)
    samples = [path.read_bytes() for path in STUDIES]
    samples += [json.dumps(yaml.safe_load(sample)).encode() for sample in samples]
    for _ in range(800):
        (tmp_path / "study.yaml").write_bytes(content := damaged(rng.choice(samples), rng))
        with result_or_study_error(content):
            load_study(tmp_path / "study.yaml")


def test_odd_settings_and_that_what_loads_also_builds_and_loads_again(monkeypatch):
    monkeypatch.chdir(CONFIG)
    rng = random.Random(SEED)
    samples = [yaml.safe_load(path.read_bytes()) for path in STUDIES]
    loaded = 0
    for _ in range(2000):
        given, overrides = copy.deepcopy(rng.choice(samples)), {}
        parent, key, path = rng.choice(list(places(given)))
        value, other = copy.deepcopy(rng.choices(VALUES, k=2))
        match rng.randrange(6):
            case 0 if isinstance(parent, dict):
                parent[rng.choice(sorted(known_keys()))] = value
            case 1:
                given["sweep"] = {".".join(path): [value, other][: rng.randint(1, 2)]}
            case 2:
                given["cases"] = {"a": {".".join(path): value}}
            case 3:
                overrides = {".".join(path): value}
            case _:
                parent[key] = value
        study = None
        with result_or_study_error((given, overrides)):
            study = load_study(given, overrides)
        if study:
            loaded += 1
            assert load_study(json.loads(json.dumps(study.resolved, allow_nan=False))).points == study.points
            settings = study.points[-1].settings
            model = settings.system._build(settings.baths, doubles=True)
            assert model.hamiltonian["e"].shape == (settings.system._sizes["e"],) * 2
            assert all(np.isfinite(block).all() for block in model.hamiltonian.values())
    assert loaded > 100


def test_damaged_table_files(tmp_path):
    rng = random.Random(SEED)
    np.save(array := io.BytesIO(), np.eye(3))
    book = openpyxl.Workbook()
    book.active.append(["a", 1, 2.5])
    book.save(workbook := io.BytesIO())
    samples = [
        b"1.5 2 3\n2 4 5\n3 5 6\n",
        b",0,1\n0,1.5,2\n1,2,3\n",
        b"title\nw;J\n1,5;2\n2,5;3\n",
        b"a\t1\t2\nb\t\t3\n",
        b"1\n2 3\n",
        b"0\n1\n",
        "x,y,z\n1,2,3\n".encode("utf-16"),
        array.getvalue(),
        workbook.getvalue(),
    ]
    for _ in range(3000):
        (tmp_path / "table").write_bytes(content := damaged(rng.choice(samples), rng))
        shape = rng.choice(get_args(Shape))
        with result_or_study_error((content, shape)):
            rows = read_table(
                tmp_path / "table", TableUse(shape, "dipole" if shape == "vectors" else "energy")
            ).rows
            assert rows and all(isinstance(x, int | float | complex) for row in rows for x in row)
