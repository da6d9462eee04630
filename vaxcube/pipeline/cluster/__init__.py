"""Running tasks in this process or on a Dask cluster: a local one, SLURM's or the user's own."""
