"""Reading columns of labels: arms, events, markers and strata. Ambiguous labels are refused."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Ints
from vaxcube.errors import DataError
from vaxcube.io.notes import Notes, cell_error, name_cell
from vaxcube.io.options import option, option_choices
from vaxcube.text import listing, printable, show_label, tidy

_WHOLE = re.compile(r"(-?\d{1,15})([.,]0*)?(e[-+]?0+)?")


def _words(yes: str, no: str) -> dict[str, int]:
    return dict.fromkeys(yes.split(), 1) | dict.fromkeys(no.split(), 0)


_YES_NO = _words(
    "1 true t yes y ja oui si sí sim wahr vrai verdadero",
    "0 false f no n nein nee non não falsch faux falso",
)


class BinaryRole(NamedTuple):
    """A role whose column divides the rows into two groups."""

    #: The option that gives the label of the rows that count as 1.
    option: str
    #: The end of the sentence "Say which ...".
    question: str
    #: The labels whose meaning is clear, as 1 or 0. They are written without spaces or hyphens.
    words: Mapping[str, int]
    #: A pattern for column names, such as `censored`, in which yes may mean the opposite.
    contrary_name: str


EVENT = BinaryRole(
    "event_value",
    "marks a case",
    _words(
        "event case infected infection positive",
        "censored censor uninfected notinfected noninfected noevent noncase negative",
    ),
    "cens|cnsr|uninfected|free|surviv|alive",
)
ARM = BinaryRole(
    "vaccine",
    "is the vaccine",
    _words(
        "vaccine vaccinated vaccinee vaccin vacuna active treatment treated intervention",
        "placebo control unvaccinated comparator untreated saline",
    ),
    "placebo|control|unvacc",
)
CARRIER = BinaryRole(
    "carrier",
    "marks a carrier",
    _words("carrier positive pos present +", "noncarrier negative neg absent"),
    "non_?carrier",
)


class BinaryColumn(NamedTuple):
    flags: Bytes
    #: The labels of the rows that count as 0, and as 1.
    labels: tuple[str, str]


def _as_written(value: Any) -> str:
    return tidy(show_label(value.item() if isinstance(value, np.generic) else value))


def name_key(name: Any) -> str:
    """Normalise a column's name, ignoring letter case and spaces or hyphens for underscores."""
    return re.sub("[ -]", "_", tidy(str(name)).casefold())


def label_key(value: Any) -> str:
    """Normalise a label, ignoring letter case, spacing, a final full stop and `.0`."""
    text = _as_written(value).lower()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text.removesuffix(".") or text


def read_labels(values: pd.Series) -> tuple[Ints, list[str]]:
    """Return each row's code and the distinct labels, which are in alphabetical order.

    Labels with the same `label_key` are merged, and keep the spelling that came first.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    merged = pd.factorize(np.array(list(map(label_key, distinct)), object), sort=True)[0]
    firsts = np.unique(merged, return_index=True)[1]
    return merged[codes], [_as_written(value) for value in distinct[firsts]]


def has_label(values: pd.Series, wanted: Sequence[Any]) -> Any:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    labels = set(map(label_key, wanted))
    return np.array([label_key(value) in labels for value in distinct], bool)[codes]


def show_labels(labels: Sequence[str]) -> str:
    return listing(map(printable, labels))


def label_position(labels: Sequence[str], values: pd.Series, chosen: Any, name: str) -> int:
    """Find the label `chosen`, given by the option `name`, among a column's labels."""
    keys = list(map(label_key, labels))
    if label_key(chosen) not in keys:
        raise DataError(
            f"Column {printable(values.name)} holds {show_labels(labels)}, but no "
            f"{printable(chosen)}. Correct {option(name)}."
        )
    return keys.index(label_key(chosen))


def read_binary(values: pd.Series, kind: BinaryRole, chosen: Any, remedy: str = "") -> BinaryColumn:
    """Read a column as 0 or 1.

    `chosen` is the label that means 1, if the user gave one. `remedy` is the advice to give if the
    column has a third label.
    """
    codes, labels = read_labels(values)
    known = _YES_NO if not re.search(kind.contrary_name, name_key(values.name)) else {}
    keys, words = list(map(label_key, labels)), {**known, **kind.words}
    meanings = [words.get(re.sub(r"(?<=\w)[ _-]", "", key)) for key in keys]
    if chosen is not None:
        position = label_position(labels, values, chosen, kind.option)
        if len(labels) <= 2:
            meanings = [int(k == position) for k in range(len(labels))]
        elif None not in meanings:
            meanings = [int(meaning == meanings[position]) for meaning in meanings]
        else:
            meanings = [1 if k == position else None for k in range(len(labels))]
    elif kind is ARM and len(labels) == 2 and {"placebo", "control"} & set(keys):
        meanings = [1 if meaning is None else meaning for meaning in meanings]
    if None in meanings:
        raise _unknown_label(values, codes, labels, meanings, kind, remedy)
    no, yes = ([x for x, m in zip(labels, meanings, strict=True) if m == k] for k in (0, 1))
    return BinaryColumn(np.array(meanings, np.int8)[codes], (show_labels(no), show_labels(yes)))


def _unknown_label(
    values: pd.Series,
    codes: Ints,
    labels: list[str],
    meanings: Sequence[int | None],
    kind: BinaryRole,
    remedy: str,
) -> DataError:
    sizes = np.bincount(codes)
    rarest = min((k for k, m in enumerate(meanings) if m is None), key=lambda k: sizes[k])
    if len(labels) > 2:
        problem = f"holds one of more than two values: {show_labels(labels)}"
        return cell_error(values, codes == rarest, problem, remedy)
    return DataError(
        f"Column {printable(values.name)} holds {' and '.join(map(printable, labels))}, as in "
        f"{name_cell(values, int(np.argmax(codes == rarest)))}. "
        f"Say which {kind.question} with {option_choices(kind.option, *labels)}."
    )


def read_groups(columns: Sequence[pd.Series], rows: int, notes: Notes) -> Ints:
    """Number the distinct combinations of the columns' values from 0, and return each row's."""
    groups = np.zeros(rows, np.int64)
    for values in columns:
        codes, labels = read_labels(values)
        if len(labels) < values.nunique():
            notes.add(
                f"In column {printable(values.name)}, labels that differ only in case, spacing "
                f"or a trailing .0 are taken as one, which leaves {len(labels):,}."
            )
        groups = np.unique(groups * len(labels) + codes, return_inverse=True)[1]
    return groups.astype(np.int64)
