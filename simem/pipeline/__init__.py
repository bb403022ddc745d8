"""The stages of a study, and the Snakemake run that orders them."""
