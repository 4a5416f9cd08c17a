# A fit of one study: a job for each start, and one that concludes. `heomcore fit` runs this file.
from snakemake.utils import min_version

min_version("9.17")

from heomcore._workflow.run import JOBS_VARIABLE, Run

this_run = Run(workflow, is_fit=True)


envvars:
    JOBS_VARIABLE,


rule all:
    input:
        this_run.targets(),
    message:
        "all: the fit and its figures"


# Descend from one starting point to the nearest minimum, at a rough tolerance. Each round is saved.
rule fit_start:
    output:
        this_run.marker("{job}"),
    log:
        this_run.log("{job}"),
    wildcard_constraints:
        job="fit_start/.+",
    params:
        command=lambda wildcards: this_run.command(wildcards.job),
        summary=lambda wildcards: this_run.jobs[wildcards.job].summary,
    threads: lambda wildcards: this_run.jobs[wildcards.job].threads
    resources:
        mem_mb=lambda wildcards, attempt: this_run.jobs[wildcards.job].mem_mb(attempt),
        runtime=lambda wildcards, attempt: this_run.jobs[wildcards.job].runtime(attempt),
    conda:
        "envs/python.yaml"
    message:
        "{params.summary}"
    shell:
        '"$HEOMCORE_PYTHON" {params.command:q} {threads}'


# The rule `fit` refines the best minima at the study's tolerance and finds their errors. `figures_1` draws them.
include: "rules/results.smk"


onstart:
    this_run.start()


onsuccess:
    this_run.succeed()


onerror:
    this_run.fail()
