"""No setting of the environment lets the progress bar end a calculation."""

import inspect
import io
import os
import sys

import pytest
from tqdm import tqdm
from workflow.driving import call

from heomcore._progress import progress_bar

WORK = """
import sys
from heomcore import _progress
_progress._QUIET_SECONDS = 0
sys.stderr.isatty = lambda: True
_progress._TERMINAL_SECONDS = 0
with _progress.progress_bar("work") as show:
    show(0.5)
"""


def test_tqdm_disable_hides_the_bar():
    assert call(sys.executable, "-c", WORK, cwd=".", env=os.environ | {"TQDM_DISABLE": "1"}) == ""


@pytest.mark.parametrize("value", ["1", "0", "other"])
def test_the_other_variables_of_tqdm_do_no_harm(value):
    names = inspect.signature(tqdm.__init__).parameters.keys() - {"self", "kwargs", "disable"}
    assert "ascii" in names
    variables = {f"TQDM_{name.upper()}": value for name in names}
    assert "work:  50%" in call(sys.executable, "-c", WORK, cwd=".", env=os.environ | variables)


@pytest.mark.parametrize("is_closed", [False, True])
def test_work_goes_on_without_standard_error(is_closed, monkeypatch, capsys):
    monkeypatch.setattr("heomcore._progress._QUIET_SECONDS", 0)
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr("sys.stderr", closed if is_closed else None)
    with progress_bar("work") as show:
        show(0.5)
    assert capsys.readouterr().out == ""


def test_a_file_gets_a_few_plain_lines(capsys):
    with progress_bar("work", at_once=True) as show:
        for percent in (*range(50), *range(30, 101)):
            show(percent / 100)
    printed = capsys.readouterr().err
    assert [line.split()[1] for line in printed.split("\n")[:-1]] == ["20%", "40%", "60%", "80%", "100%"]
    assert "\r" not in printed
