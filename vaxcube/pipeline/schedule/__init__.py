"""Running a study at intervals, through the user's crontab or a SLURM job that resubmits itself."""
