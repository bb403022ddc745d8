# snakemake -c all [--config study=FILE out=DIR replicates=R seed=S]
include: "workflows/Snakefile"
