"""A study written back as the TOML file that runs it, with every default spelt out."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from vaxcube.study import Study
from vaxcube.text import show

_TABLES = ("parameters", "grid")


def study_file(study: Study) -> str:
    """Bundles stay inside [grid], since a table of their own would change the axes' order."""
    resolved = study.resolved()
    head = {k: value for k, value in resolved.items() if k not in _TABLES and value not in ("", {})}
    lines = list(_pairs(head))
    for table in _TABLES:
        lines += ["", f"[{table}]", *_pairs(resolved[table])]
    return "\n".join(lines) + "\n"


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    """TOML has no unset value: such a key is left out."""
    for key, value in table.items():
        if value is not None:
            name = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)
            yield f"{name} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    # The one control character that JSON leaves bare and TOML does not.
    return show(value).replace("\x7f", r"\u007f")
