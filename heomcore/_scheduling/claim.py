"""One writer at a time in a results folder, by a claim that ends when its process does.

File locks would be simpler, but shared file systems often lack them or keep them to one host.
"""

import json
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from heomcore._errors import StudyError
from heomcore._scheduling.job import Workspace
from heomcore._store.files import write_text

CLOCK_SLACK = 5.0  # seconds by which the system may misdate the start of a process


@contextmanager
def claimed(workspace: Workspace) -> Iterator[None]:
    """Each claims first and looks for others second, so two that start together cannot both go on."""
    mine = workspace.claims / f"{uuid.uuid4().hex}.json"
    write_text(mine, json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}))
    try:
        for path in set(mine.parent.glob("*.json")) - {mine}:
            _refuse_if_live(path, workspace.folder)
            path.unlink(missing_ok=True)
        yield
    finally:
        mine.unlink(missing_ok=True)


def _refuse_if_live(path: Path, folder: Path) -> None:
    try:
        claim = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):  # a live claim is written whole
        return
    if claim["host"] != socket.gethostname():
        raise StudyError(
            f"{folder} is in use by process {claim['pid']} on {claim['host']}, as far as can be seen "
            f"from here. If that run has ended, delete {path}."
        )
    if _is_running(claim["pid"], claim["time"]):
        raise StudyError(f"{folder} is in use by process {claim['pid']}. Wait for it to end, or stop it.")


def _is_running(pid: int, since: float) -> bool:
    """A process that started after the claim was made only inherited the number."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE and process.create_time() < since + CLOCK_SLACK
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
    return bool(alive)
