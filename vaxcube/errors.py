"""The errors that users see. The command prints the message and exits with the error's code."""


class VaxcubeError(Exception):
    """The base class of vaxcube's errors. The message says what is wrong and what to do.

    Attributes
    ----------
    exit_code : int
        The status with which the command exits: 2 for bad input, and 1 for a failure.

    Examples
    --------
    >>> import vaxcube
    >>> try:
    ...     vaxcube.simulate("cohort", efficacy=50)
    ... except vaxcube.VaxcubeError as error:
    ...     print(type(error).__name__, error.exit_code)
    StudyError 2
    """

    exit_code = 2


class StudyError(VaxcubeError, ValueError):
    """A study, a parameter or an option is not valid. This is also a ValueError.

    Examples
    --------
    >>> import vaxcube
    >>> vaxcube.simulate("cohort", eficacy=0.5)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    vaxcube.errors.StudyError: ... Did you mean efficacy?
    """


class DataError(VaxcubeError, ValueError):
    """A trial's data cannot be read, or are ambiguous. This is also a ValueError.

    Where they apply, the message names the column, the row and the option that settles it.

    Examples
    --------
    >>> import vaxcube
    >>> import pandas as pd
    >>> table = pd.DataFrame({"arm": ["A", "B"], "event": [0, 1], "time": [2, 1]})
    >>> vaxcube.analyze(table)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    vaxcube.errors.DataError: ... Say which is the vaccine with vaccine="A" or vaccine="B".
    """


class CubeError(VaxcubeError, ValueError):
    """A path is not a cube, or the cube does not allow what was asked. This is also a ValueError.

    Examples
    --------
    >>> import vaxcube
    >>> vaxcube.open_cube("absent.zarr")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    vaxcube.errors.CubeError: ...absent.zarr...
    """


class DamagedCubeError(CubeError):
    """A part of a cube that was stored is now missing or fails its checksum."""

    exit_code = 1


class RunError(VaxcubeError, RuntimeError):
    """A run stopped before its cube was complete. This is also a RuntimeError.

    Results that were already stored on disk are kept, and running the study again resumes it.

    Examples
    --------
    >>> import vaxcube
    >>> from pathlib import Path
    >>> _ = Path("faulty.py").write_text("def estimator(trial): return 1 / 0")
    >>> study = {"model": "cohort", "replicates": 2, "estimators": ["faulty:estimator"]}
    >>> try:
    ...     vaxcube.run(study, workers=0, progress=False)
    ... except vaxcube.RunError as error:
    ...     print("ZeroDivisionError" in str(error))
    True
    """

    exit_code = 1


class Terminated(KeyboardInterrupt):
    """The process received SIGTERM. It is a KeyboardInterrupt, so that it cleans up like Ctrl-C."""


def raise_terminated(number: int, frame: object) -> None:
    """Handle SIGTERM by raising Terminated."""
    raise Terminated
