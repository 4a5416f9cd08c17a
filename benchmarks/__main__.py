"""`python -m benchmarks [NAME ...]` runs all benchmarks, or those named. Keep the machine otherwise idle."""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when NumPy loads; idle BLAS threads would spin on a core

from benchmarks import (  # noqa: E402
    complexes,
    decay,
    engine,
    experiments,
    fitting,
    forecasts,
    gallery,
    mode_lists,
    planning,
    reading,
    samples,
    stages,
    workflow,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        samples.samples,
        samples.last_release,
        *mode_lists.BENCHMARKS,
        engine.dimer,
        engine.products,
        *workflow.BENCHMARKS,
        stages.growth,
        *complexes.BENCHMARKS,
        *decay.BENCHMARKS,
        *experiments.BENCHMARKS,
        *fitting.BENCHMARKS,
        reading.reading,
        gallery.gallery,
        stages.choosing,
        forecasts.forecasts,
        planning.planning,
        stages.filtering,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    print("| Work | Measured | Baseline | Target |\n|---|---|---|---|")
    missed = 0
    for name in names:
        for row in BENCHMARKS[name]():
            missed += not row.met
            target = row.target if row.met else f"{row.target}: missed"
            print(f"| {row.work} | {row.measured} | {row.baseline} | {target} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
