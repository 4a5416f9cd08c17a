import os
import subprocess
import sys
from pathlib import Path

import pytest

import heomcore


@pytest.fixture(scope="session")
def python():
    """Run Python on the heomcore under test, whatever else is installed, and return what it printed."""
    paths = [str(Path(heomcore.__file__).parents[1]), os.environ.get("PYTHONPATH")]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "MPLBACKEND": "Agg"}

    def run(*arguments, cwd):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
