import json
import shutil
import sys
from contextlib import chdir

import pytest
from workflow.driving import compute, plan_of


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def outside_a_notebook(monkeypatch):
    """A test that executes a notebook leaves this module imported, by which progress bars know one."""
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


@pytest.fixture(scope="session")
def start_from(tmp_path_factory):
    """Copies a study's finished results into the test's folder, and returns the study's plan there.

    Each study is computed only once for all tests.
    """
    folders = {}

    def copy(study):
        key = json.dumps(study)
        if key not in folders:
            with chdir(folder := tmp_path_factory.mktemp("computed")):
                compute(study)
            folders[key] = folder
        shutil.copytree(folders[key] / "results", "results")
        return plan_of(study)

    return copy
