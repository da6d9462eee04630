"""Reading a TOML file as editors really save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from vaxcube.errors import StudyError
from vaxcube.study.limits import MAX_FILE_BYTES
from vaxcube.text import marked_encoding

#: What is wrong with a line that TOML refuses, by what the line holds.
_HINTS = (
    (r"^```", "Remove the lines of backticks, which only frame an example."),
    (r"[“”‘’„]", "Replace the curly quotes with straight ones."),  # noqa: RUF001
    (r"[−–—]", "Replace the dash with a plain minus sign."),  # noqa: RUF001
    (r"[\u00a0\u200b\u202f\u3000\ufeff]", "The line holds an invisible or non-breaking space."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"\d\s*%", "Write a percentage as a fraction: 0.5 for 50%."),
    (r"[=\[,]\s*-?\.\d", "Put a 0 before the decimal point."),
    (r"[=\[,]\s*(True|False|TRUE|FALSE|Inf|INF)\b", "Write true, false and inf in lower case."),
    (r"[=\[,]\s*(?!inf|true|false)[\d. ]*[A-Za-z][\w -]*\s*([,\]}#]|$)", "Put text in quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise StudyError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise StudyError(f"{path}: is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    text = re.sub(r"\r*\n|\r", "\n", _decode(raw, path)).rstrip("\x1a")
    # Indenting or spacing with non-breaking spaces comes from copying out of a web page.
    text = re.sub(r"(?m)^[\w\s.-]*(=\s*)?", lambda lead: lead[0].replace("\u00a0", " "), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"{path}: is not valid TOML: {error}.{_context(text, error)}") from None
    except (RecursionError, ValueError):
        raise StudyError(f"{path}: holds a value that is too long or too deeply nested.") from None


def _decode(raw: bytes, path: Path) -> str:
    encoding = marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise StudyError(f"{path}: is not valid {encoding}: {error.reason}.") from None
    # A legacy code page cannot be told from another, but in a comment it makes no difference.
    text = raw.decode("utf-8", "replace")
    for number, line in enumerate(text.splitlines(), start=1):
        code = re.sub(r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*""", lambda part: part[1] or "", line)
        if "\ufffd" in code:
            raise StudyError(
                f"{path}: line {number} holds a character that is not UTF-8, and the file does "
                "not say which code page it uses. Save it as UTF-8."
            )
    return text


def _context(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    line = line.strip(" \t")[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if "overwrite" in str(error) or "twice" in str(error):
        hint = "That key is set twice."
    return f"\n    {line if line.isprintable() else ascii(line)}\n{hint}".rstrip()
