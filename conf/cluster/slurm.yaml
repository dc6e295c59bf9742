# @package _global_
# One Slurm array task for each job of the sweep. Needs the `slurm` extra: see docs/how-to/clusters.md.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    partition: null
    cpus_per_task: 2
    mem_gb: 4
    timeout_min: 60
    array_parallelism: 64
