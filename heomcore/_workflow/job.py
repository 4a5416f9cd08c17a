"""A job of the workflow: its name, its files, and the time and memory that it asks for.

A job's name holds a hash of its work. Changing the study therefore gives new names, which have no marker yet,
and that is how Snakemake learns what to compute again.

A cluster job reads the Snakefile anew before it starts, so this module imports nothing that is slow to load.
"""

import hashlib
import json
import math
from dataclasses import dataclass, field
from pathlib import Path

# The Snakemake rules that are not stages of the calculation.
GATHER_RULE = "gather"  # collects the spectra of all points in spectra.nc
FIGURES_RULE = "figures"
FIT_START_RULE = "fit_start"  # descends from one starting point of a fit
FIT_RULE = "fit"  # writes the result of a fit
FIT_FIGURES_RULE = "fit_figures"

START_SECONDS = 1.0
"""The time that a job takes to start Python and to import NumPy, netCDF4 and Numba."""

_SNAKEMAKE_BYTES = 300 * 2**20  # on a cluster, each job is started by a Snakemake process of its own


@dataclass
class Job:
    """One process of a run. Each of its tasks writes its own file, so a failure loses only one task.

    Attributes:
        name: "<rule>/<kind>-<hash of the work>".
        inputs: The names of the jobs that must finish first.
        tasks: The names of the tasks that the job computes.
        files: The results with fixed names that the job writes, such as "spectra.nc" or
            "figures/linear.png", relative to the results folder.
        summary: The line that Snakemake prints when the job starts.
        seconds: The estimated work on one core, without `START_SECONDS`.
        memory: The estimated peak of the whole process, in bytes.
        threads: The number of threads that the job asks for.
        priority: Of the jobs that are ready, Snakemake starts those of highest priority first.
        group: The jobs of one group may reach a cluster as one submission.
    """

    name: str
    inputs: list[str]
    tasks: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    summary: str = ""
    seconds: float = 0.0
    memory: float = 0.0
    threads: int = 1
    priority: int = 0
    group: str | None = None

    @property
    def rule(self) -> str:
        """The Snakemake rule that runs this job."""
        return self.name.partition("/")[0]

    def mem_mb(self, attempt: int) -> int:
        """Return the megabytes to ask for: twice the estimate plus Snakemake's own, doubled at each retry."""
        return math.ceil((_SNAKEMAKE_BYTES + 2 * self.memory) / 1e6) << (attempt - 1)

    def runtime(self, attempt: int) -> int:
        """Return the minutes to ask for, doubled at each retry.

        Four times the estimate allows for a slow node, and three minutes more for compiling the kernel.
        """
        return math.ceil(3 + 4 * self.seconds / self.threads / 60) << (attempt - 1)


def digest(*content: object) -> str:
    """Return a short hash of values that can be written as JSON, for use in a name."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def package_digest() -> str:
    """Return a hash of all of heomcore's source.

    It goes into the names of the jobs that write `spectra.nc`, figures and fits, since any change of the
    package may alter those. Stage files depend on the numerical code alone.
    """
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
