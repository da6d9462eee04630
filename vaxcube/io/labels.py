"""Columns of labels: arms, events, markers and groups. What is ambiguous is refused."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Ints
from vaxcube.errors import DataError
from vaxcube.io.names import name_key
from vaxcube.io.notes import Notes, name_cell, refusal
from vaxcube.io.spelling import either, option
from vaxcube.text import listing, printable, show_label, tidy

_WHOLE = re.compile(r"(-?\d{1,15})([.,]0*)?(e[-+]?0+)?")


def _words(yes: str, no: str) -> dict[str, int]:
    return dict.fromkeys(yes.split(), 1) | dict.fromkeys(no.split(), 0)


_YES_NO = _words(
    "1 true t yes y ja oui si sí sim wahr vrai verdadero",
    "0 false f no n nein nee non não falsch faux falso",
)


class TwoWay(NamedTuple):
    """A column that divides the rows in two."""

    #: The option that gives the label of the rows that count as 1.
    option: str
    question: str
    #: Labels that speak for themselves, without spaces or hyphens.
    words: Mapping[str, int]
    #: A yes in a column with such a name may well mean the opposite.
    contrary_name: str


EVENT = TwoWay(
    "event_value",
    "marks a case",
    _words(
        "event case infected infection positive",
        "censored censor uninfected notinfected noninfected noevent noncase negative",
    ),
    "cens|cnsr|uninfected|free|surviv|alive",
)
ARM = TwoWay(
    "vaccine",
    "is the vaccine",
    _words(
        "vaccine vaccinated vaccinee vaccin vacuna active treatment treated intervention",
        "placebo control unvaccinated comparator untreated saline",
    ),
    "placebo|control|unvacc",
)
CARRIER = TwoWay(
    "carrier",
    "marks a carrier",
    _words("carrier positive pos present +", "noncarrier negative neg absent"),
    "non_?carrier",
)


class Split(NamedTuple):
    flags: Bytes
    #: The labels of the rows that count as 0, and as 1.
    labels: tuple[str, str]


def _as_written(value: Any) -> str:
    return tidy(show_label(value.item() if isinstance(value, np.generic) else value))


def label_of(value: Any) -> str:
    """A value without what does not matter: case, spaces, a final full stop, 1.0 for 1."""
    text = _as_written(value).lower()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text.removesuffix(".") or text


def read_labels(values: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's place among the distinct labels: in alphabetical order, as first written."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    merged = pd.factorize(np.array(list(map(label_of, distinct)), object), sort=True)[0]
    firsts = np.unique(merged, return_index=True)[1]
    return merged[codes], [_as_written(value) for value in distinct[firsts]]


def has_label(values: pd.Series, wanted: Sequence[Any]) -> Any:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    labels = set(map(label_of, wanted))
    return np.array([label_of(value) in labels for value in distinct], bool)[codes]


def show_labels(labels: Sequence[str]) -> str:
    return listing(map(printable, labels))


def place_among(labels: Sequence[str], values: pd.Series, chosen: Any, name: str) -> int:
    """Where the label that an option gives stands among a column's."""
    keys = list(map(label_of, labels))
    if label_of(chosen) not in keys:
        raise DataError(
            f"Column {printable(values.name)} holds {show_labels(labels)}, but no "
            f"{printable(chosen)}. Correct {option(name)}."
        )
    return keys.index(label_of(chosen))


def read_split(values: pd.Series, kind: TwoWay, chosen: Any, remedy: str = "") -> Split:
    """`chosen` is the label of the 1s, if one was given; `remedy` is for a third label."""
    codes, labels = read_labels(values)
    known = _YES_NO if not re.search(kind.contrary_name, name_key(values.name)) else {}
    keys, words = list(map(label_of, labels)), {**known, **kind.words}
    meanings = [words.get(re.sub(r"(?<=\w)[ _-]", "", key)) for key in keys]
    if chosen is not None:
        place = place_among(labels, values, chosen, kind.option)
        if len(labels) <= 2:
            meanings = [int(k == place) for k in range(len(labels))]
        elif None not in meanings:
            meanings = [int(meaning == meanings[place]) for meaning in meanings]
        else:
            meanings = [1 if k == place else None for k in range(len(labels))]
    elif kind is ARM and len(labels) == 2 and {"placebo", "control"} & set(keys):
        meanings = [1 if meaning is None else meaning for meaning in meanings]
    if None in meanings:
        raise _unknown_label(values, codes, labels, meanings, kind, remedy)
    no, yes = ([x for x, m in zip(labels, meanings, strict=True) if m == k] for k in (0, 1))
    return Split(np.array(meanings, np.int8)[codes], (show_labels(no), show_labels(yes)))


def _unknown_label(
    values: pd.Series,
    codes: Ints,
    labels: list[str],
    meanings: Sequence[int | None],
    kind: TwoWay,
    remedy: str,
) -> DataError:
    sizes = np.bincount(codes)
    rarest = min((k for k, m in enumerate(meanings) if m is None), key=lambda k: sizes[k])
    if len(labels) > 2:
        problem = f"holds one of more than two values: {show_labels(labels)}"
        return refusal(values, codes == rarest, problem, remedy)
    return DataError(
        f"Column {printable(values.name)} holds {' and '.join(map(printable, labels))}, as in "
        f"{name_cell(values, int(np.argmax(codes == rarest)))}. "
        f"Say which {kind.question} with {either(kind.option, *labels)}."
    )


def read_groups(columns: Sequence[pd.Series], rows: int, notes: Notes) -> Ints:
    """A number from 0 for each combination of the columns' values."""
    groups = np.zeros(rows, np.int64)
    for values in columns:
        codes, labels = read_labels(values)
        if len(labels) < values.nunique():
            notes.say(
                f"In column {printable(values.name)}, labels that differ only in case, spacing "
                f"or a trailing .0 are taken as one, which leaves {len(labels):,}."
            )
        groups = np.unique(groups * len(labels) + codes, return_inverse=True)[1]
    return groups.astype(np.int64)
