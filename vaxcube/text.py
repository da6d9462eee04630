"""Normalising what users type, and showing values as they would type them."""

import codecs
import difflib
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

#: Maps full-width letters and digits to ordinary ones, and deletes zero-width characters.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff")
)


def marked_encoding(raw: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes reveal, if they reveal one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: mostly-ASCII text has a zero in every other byte.
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def fold(label: str) -> str:
    """Normalise a label, ignoring letter case, outer spaces and `-` for `_`."""
    return label.strip().lower().replace("-", "_")


def tidy(text: str) -> str:
    """Remove invisible differences from text, such as repeated or non-breaking spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    return " ".join(text.split())


def printable(value: object, most: int = 80) -> str:
    """Shorten a user's text and escape its control characters, so that it is safe to print."""
    text = str(value)
    text = text if len(text) <= most else text[: most - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggest(typed: object, names: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `names`, or lists them if none is near."""
    by_folded = {fold(name): name for name in names}
    word = fold(str(typed))
    nearest = difflib.get_close_matches(word, by_folded, n=1)
    nearest = nearest or [name for name in by_folded if len(word) > 3 and word in name]
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]}?"
    return f"Choose from: {listing(by_folded.values(), most=40)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def show(value: Any) -> str:
    """Write a value as it would appear in a study file."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {show(item)}" for key, item in value.items()) + "}"
    return "unset" if value is None else str(value)


def show_briefly(value: Any) -> str:
    """Write a value as `show` does, shortened to suit an error message."""
    shown = show(value)
    return shown if len(shown) <= 80 else shown[:77] + "..."


def show_label(value: Any) -> str:
    """Write a value as an axis label, which is without quotes."""
    return value if isinstance(value, str) else show(value)


def show_cell(labels: Mapping[str, Any]) -> str:
    """Write a cell's labels, as in `mode=leaky, efficacy=0.5`."""
    return ", ".join(f"{name}={show_label(value)}" for name, value in labels.items())


def count(number: int, noun: str) -> str:
    """Write a count with its noun, as in `1 cell` or `1,200 cells`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def file_name(name: str) -> str:
    """Make a study's name safe to use as one component of a path."""
    return re.sub(r"[^\w.-]+", "-", name)[:60].strip("-.") or "study"
