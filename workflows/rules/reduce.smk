rule summary:
    localrule: True
    input:
        PARTS,
        ".simem/summary.stamp",
    output:
        "summary.parquet",
    log:
        "logs/summary.log",
    shell:
        "{JOB} summary > {log} 2>&1"


rule artifacts:
    localrule: True
    input:
        "summary.parquet",
        ".simem/artifacts.stamp",
    output:
        FOLDER.artifacts,
    log:
        "logs/artifacts.log",
    shell:
        "{JOB} artifacts > {log} 2>&1"
