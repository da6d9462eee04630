"""Running a study on SLURM, where a driver job keeps worker jobs running (docs/clusters.md)."""
