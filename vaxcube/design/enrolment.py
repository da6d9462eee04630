"""Who enters the trial, when, and in which arm."""

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.design.parameters import TimedCell


def typical_entries(cell: TimedCell, count: int) -> Floats:
    """Entry times that each stand for an equal part of the participants."""
    if cell.participants <= count:
        return np.linspace(0, cell.accrual, cell.participants)
    return cell.accrual * (np.arange(count) + 0.5) / count
