# These jobs write files with fixed names, which no wildcard could match. So each has a rule to itself:
# gather, figures_1, figures_2 and so on; or fit and figures_1.

for rule_name, job in this_run.result_jobs.items():

    rule:
        name:
            rule_name
        input:
            this_run.inputs(job.name),
        output:
            this_run.outputs(job.name, report),
        log:
            this_run.log(job.name),
        params:
            command=lambda wildcards, job=job: this_run.command(job.name),
            summary=job.summary,
        threads: job.threads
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
