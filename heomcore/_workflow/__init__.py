"""Run a study as Snakemake jobs, on this machine or on a cluster.

Four terms recur:

- A *task* is one stage's result for one set of inputs. It is stored as one file under `stages/`.
- A *job* is one process, which computes a batch of tasks, or writes `spectra.nc`, or draws figures.
- A job's *marker* is a small file that it writes last. Snakemake counts the job as done if that file exists.
- A *run* is one call of `heomcore run`, `heomcore fit` or `snakemake`. Its *main process* starts the jobs.

A run goes through the modules in this order:

- `run` is what the Snakefile talks to. `config_option` reads the settings given with `--config`.
- `plan` (or `fit_plan`) compares the study with its results folder, the `workspace`, and lists the `job`s
  that are needed. `batching` decides which tasks share a job.
- When the first job is about to start, the run takes the folder's `lock`, and writes each job's
  `instructions` to a file.
- Snakemake starts a `worker` for each job. On PBS, Torque, LSF and SGE it does so through `cluster`.
- `screen` shows the progress, and at the end the errors reached or the causes of a failure.

`plan_printout` is what `heomcore plan` shows, and `clean` deletes the files that a plan does not need.
Whatever relies on undocumented parts of Snakemake is in `snakemake_internals`.
"""
