"""The studies of docs/gallery.md, run as a user would. Their pictures in docs/images are drawn anew."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from PIL import Image

from benchmarks.rows import CHECKOUT, GIB, Row
from benchmarks.workflow import MEASURE, idle_start

_WIDTH = 1100


class Entry(NamedTuple):
    name: str
    text: str
    study: dict[str, Any]
    figures: list[str]
    script: str  # makes the files that the study reads

    def prepare(self, folder: Path) -> Path:
        (path := folder / f"{self.name}.yaml").write_text(self.text, encoding="utf-8")
        for table in (CHECKOUT / "config").rglob("*.csv"):
            if table.name in self.text:
                shutil.copy(table, folder)
        with chdir(folder):
            exec(self.script, {})
        return path


def entries() -> list[Entry]:
    found = []
    for section in (CHECKOUT / "docs/gallery.md").read_text(encoding="utf-8").split("\n## "):
        blocks = dict(re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL))
        if in_config := re.search(r"In a clone, run `heomcore \w+ (config/[\w/]+\.yaml)`", section):
            blocks["yaml"] = (CHECKOUT / in_config[1]).read_text(encoding="utf-8")
        if blocks:
            study = yaml.safe_load(blocks["yaml"])
            figures = re.findall(rf"images/{study['name']}_(\w+)\.png", section)
            found.append(Entry(study["name"], blocks["yaml"], study, figures, blocks.get("python", "")))
    return found


def gallery() -> Iterator[Row]:
    """A structure's file is taken from the working directory."""
    idle_start()
    for entry in entries():
        with tempfile.TemporaryDirectory() as work:
            if file := entry.study["system"].get("structure", {}).get("file"):
                if not Path(file).exists():
                    yield Row(entry.name, f"not measured: download {file} to here", met=False)
                    continue
                shutil.copy(file, work)
            yield _run(entry, Path(work))


def _run(entry: Entry, folder: Path) -> Row:
    arguments = ["fit" if "fit" in entry.study else "run", str(entry.prepare(folder)), "--cores", "2"]
    command, began = [sys.executable, "-c", MEASURE, sys.executable, "-m", "heomcore"], time.perf_counter()
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    measured = f"{time.perf_counter() - began:.0f} s, {int(done.stdout) / GIB:.2f} GiB a job"
    for figure in entry.figures:
        picture = Image.open(folder / "results" / entry.name / "figures" / f"{figure}.png").convert("RGB")
        picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
        few = picture.quantize(method=Image.Quantize.MAXCOVERAGE)  # this keeps a colour bar's rare ends
        few.save(CHECKOUT / "docs/images" / f"{entry.name}_{figure}.png", optimize=True)
    warned = " ".join(re.findall(r"^Warning: .*", done.stderr, re.MULTILINE))
    return Row(entry.name, f"{measured} {warned}".strip(), "", "no warning", not warned)
