"""The largest studies that are accepted. Each limit is checked before anything is built."""

MAX_FILE_BYTES = 20_000_000
MAX_AXES = 24
MAX_CELLS = 1_000_000
MAX_REPLICATES = 10_000_000
MAX_ESTIMATORS = 100
#: Cells × estimators × replicates.
MAX_ESTIMATES = 10_000_000_000
MAX_ESTIMATES_IN_MEMORY = 50_000_000
#: In one trial, for estimators that have a row for each visit.
MAX_VISITS = 5_000_000
