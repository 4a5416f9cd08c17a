# These jobs write files with fixed names, so each has a rule to itself.

for number, job in enumerate([this_run.last, *this_run.figures]):

    rule:
        name:
            f"figures_{number}" if number else "gather"
        input:
            this_run.inputs(job.name),
            [this_run.spectra] if number else [],
        output:
            this_run.marker(job.name),
            this_run.figure_files(job, report) if number else this_run.spectra,
        log:
            this_run.log(job.name),
        params:
            command=lambda wildcards, job=job: this_run.command(job.name),
            summary=job.summary,
        threads: 1
        resources:
            mem_mb=lambda wildcards, attempt, job=job: job.mem_mb(attempt),
            runtime=lambda wildcards, attempt, job=job: job.runtime(attempt),
        priority: job.priority
        group:
            job.group
        conda:
            "../envs/python.yaml"
        message:
            "{params.summary}"
        shell:
            '"$HEOMCORE_PYTHON" {params.command:q} {threads}'
