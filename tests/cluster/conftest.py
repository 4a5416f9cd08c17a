import os
from pathlib import Path

import pytest


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a shell script on the PATH, as a stand-in for a scheduler's command."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("USER", "someone")  # as on a login node; older SLURM executors need it

    def write(command, script):
        Path(command).write_text(f"#!/bin/sh\n{script}\n")
        Path(command).chmod(0o755)

    return write
