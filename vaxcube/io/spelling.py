"""How messages spell an option: `vaccine=` in Python, `--vaccine` on the command line."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from vaxcube.text import printable, show, show_label

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def option(name: str, value: Any = None) -> str:
    """An option, with a value if one is given, ready to be pasted."""
    value = printable(value) if isinstance(value, str) else value
    if not _ON_COMMAND_LINE.get():
        return f"{name}=" + ("" if value is None else "True" if value is True else show(value))
    flag = "--estimator" if name == "estimators" else f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(show_label(value))}"


def either(name: str, *values: Any) -> str:
    return " or ".join(option(name, value) for value in values)
