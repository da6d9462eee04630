"""Fitting text to an ordinary terminal, with flags and scenarios as footnotes."""

import itertools
import string
import textwrap
from collections.abc import Iterable, Sequence

from vaxcube.cli.output import aligned
from vaxcube.summary.hypotheses import LEVEL_FLAG, LEVEL_NOTE
from vaxcube.summary.outcomes import FAILURE_FLAG, FAILURE_NOTE
from vaxcube.summary.ranking import Scenario
from vaxcube.text import show_label

#: A terminal has 24 lines, and a run adds one of its own.
HEIGHT, WIDTH = 23, 80
PARTIAL_FLAG, TIE_FLAG = "†", "*"
_NOTES = {
    TIE_FLAG: f"{TIE_FLAG} Another estimator is as good, within Monte Carlo error.",
    PARTIAL_FLAG: f"{PARTIAL_FLAG} Judged only in the cells where it applies and gave estimates.",
    LEVEL_FLAG: LEVEL_NOTE,
    FAILURE_FLAG: FAILURE_NOTE,
}


class Footnotes:
    """The flags that some tables have used, and the scenarios that they refer to by letter."""

    def __init__(self) -> None:
        self._flags: set[str] = set()
        self._letters: dict[tuple[tuple[str, str], ...], str] = {}
        self._unused = (
            "".join(letters)
            for length in itertools.count(1)
            for letters in itertools.product(string.ascii_lowercase, repeat=length)
        )

    def flag(self, symbol: str, applies: object) -> str:
        if applies:
            self._flags.add(symbol)
        return symbol if applies else ""

    def letter(self, scenario: Scenario) -> str:
        """Give the letter of a scenario. One without labels needs none."""
        labels = tuple((axis, show_label(label)) for axis, label in scenario.items())
        if labels and labels not in self._letters:
            self._letters[labels] = next(self._unused)
        return self._letters.get(labels, "")

    def lines(self, is_compact: bool) -> list[str]:
        """Explain the letters and the flags. A compact key names the axes only once."""
        named = {letter: dict(labels) for labels, letter in self._letters.items()}
        if is_compact and named:
            axes = list(dict.fromkeys(axis for labels in named.values() for axis in labels))
            entries = [
                f"{letter}: {', '.join(labels.get(axis, 'any') for axis in axes)}"
                for letter, labels in named.items()
            ]
            key = packed(["Scenarios, as", *separated(axes, last=":"), *separated(entries, ";")])
        else:
            key = [
                line
                for letter, labels in named.items()
                for line in packed([f"{letter}:", *separated(map("=".join, labels.items()))])
            ]
        return key + [note for symbol, note in _NOTES.items() if symbol in self._flags]


def fits(lines: Iterable[str]) -> bool:
    return max(map(len, lines)) <= WIDTH


def separated(parts: Iterable[str], mark: str = ",", last: str = "") -> list[str]:
    *others, final = parts
    return [*(part + mark for part in others), final + last]


def packed(parts: Iterable[str]) -> list[str]:
    """Join phrases into lines that fit, breaking only between phrases."""
    lines: list[str] = []
    for part in parts:
        if lines and len(lines[-1]) + 1 + len(part) <= WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(f"  {part}" if lines else part)
    return lines


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def under_headings(rows: Sequence[Sequence[str]], spans: Iterable[tuple[str, int]]) -> list[str]:
    """Align a table under headings, each centred over the given number of its columns."""
    widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    headings = (
        heading.center(sum(itertools.islice(widths, columns)) + 2 * (columns - 1))
        for heading, columns in spans
    )
    return ["  ".join(headings).rstrip(), *aligned(rows)]
