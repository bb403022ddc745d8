# snakemake -c all [--config study=FILE out=DIR replicates=R seed=S]
include: "workflows/Snakefile"


# An included file cannot set the default target.
rule study:
    default_target: True
    input:
        rules.all.input,
