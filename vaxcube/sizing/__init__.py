"""Sample size by simulation: the smallest trial that reaches a power."""
