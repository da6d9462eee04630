"""What every other layer shares: the trial record, results, parameter types and compilation."""
