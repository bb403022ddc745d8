# Splits a study's fits among a few batch jobs. Each starts Dask workers on its own node.
# Copy this folder, and set your partition, account and sizes.
executor: slurm
jobs: 4
set-scatter:
  parts: 4
set-threads:
  fit: 8
cores: 32
default-resources:
  runtime: 120      # minutes
  mem_mb: 8000
  # slurm_partition: normal
  # slurm_account: my-project
retries: 3          # past these, simem sends more jobs only if the last ones stored fits
latency-wait: 60
slurm-status-command: squeue   # sacct would need an accounting database
