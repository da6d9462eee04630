"""Finding columns: by the name that was given, or else by a usual name that only one has."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from vaxcube.errors import DataError
from vaxcube.io.layout import Layout
from vaxcube.io.spelling import either, option
from vaxcube.text import listing, printable, suggest, tidy

_UNIT = "(days|weeks|months|years)"
_DATE = "(date|dt|day|on)?"
_EVENT = "(first)?(event|infection|case|onset|diagnosis|endpoint|seroconversion)"
#: Matched in lower case, without spaces, punctuation or anything in brackets.
_USUAL = {
    "time": "(followup|fu|surv|survival|event|person|observation)?"
    f"(time|duration|{_UNIT})(toevent|toinfection|atrisk|offollowup|followed)?(in)?{_UNIT}?"
    "|followup|tte|aval",
    "event": "(is)?(event|infected|infection|case|outcome|endpoint|failure)(status|flag)?"
    "|status|censor|censored|cnsr",
    "arm": "(study|trial|treatment|vaccine|randomi[sz]ed)?(arm|group)"
    "|treatment|trt|trtp|trt01p|rx|vaccine|vaccinated|allocation|assignment",
    "entry": "(date(of)?)?(entry|entered|start|enroll?(ed|ment)?|rand|randomi[sz](ed|ation))"
    + _DATE,
    "exit": f"(date(of)?)?(exit|end|stop|last(visit|contact|seen|followup)){_DATE}",
    "event_date": f"date(of)?{_EVENT}|{_EVENT}(date|dt)|(infected|diagnosed)on",
    "id": "(subject|participant|patient|person)(id)?|id|pid|ptid|u?subjid",
    "start": "t?start(time)?",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _USUAL.items()}
_HOLDS = {
    "time": "the time to the event or censoring",
    "event": "who became a case",
    "arm": "the arm",
    "entry": "the date of entry",
    "exit": "the date of exit",
    "event_date": "the date of the event",
}


def name_key(name: Any) -> str:
    """A column's name without the differences that do not matter."""
    return re.sub("[ -]", "_", tidy(str(name)).casefold())


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^][]*\]|[\W_]", "", name_key(name))


def find(names: Sequence[Any], name: Any) -> list[int]:
    """The positions of the columns called `name`: exactly, or else in any letter case."""
    exact = [place for place, own in enumerate(names) if own == name]
    key = name_key(name)
    return exact or [place for place, own in enumerate(names) if name_key(own) == key]


def usual(names: Sequence[Any], role: str) -> list[int]:
    """The columns that could play a role. One with the role's own name has no rival."""
    matches = _PATTERNS[role].fullmatch
    return find(names, role) or [k for k, name in enumerate(names) if matches(_bare(str(name)))]


def named(names: Sequence[Any], name: Any, role: str) -> int:
    """The position of the one column that an option names."""
    places = find(names, name)
    if not places:
        hint = suggest(name, (printable(own) for own in names if own != ""))
        raise DataError(
            f"There is no column {printable(name)}; name the right one with {option(role)}. {hint}"
        )
    if len(places) > 1:
        raise DataError(f"{len(places)} columns are called {printable(name)}. Rename all but one.")
    return places[0]


def place_of(names: Sequence[Any], layout: Layout, role: str) -> int:
    if (name := getattr(layout, role)) is not None:
        return named(names, name, role)
    places = usual(names, role)
    if not places:
        dates = f", or two columns of dates with {option('entry')} and {option('exit')}"
        raise DataError(
            f"No column has a usual name for {_HOLDS[role]}. Name it with {option(role)}"
            f"{dates if role == 'time' else ''}. "
            f"The columns are: {listing((printable(own) for own in names if own != ''), 40)}."
        )
    rivals = list(dict.fromkeys(str(names[place]) for place in places))
    if len(rivals) > 1:
        raise DataError(
            f"More than one column could hold {_HOLDS[role]}. Say {either(role, *rivals[:6])}."
        )
    return named(names, names[places[0]], role)


def essential(names: Sequence[Any], layout: Layout) -> dict[str, int]:
    """The positions of `time` or `exit`, `event` and `arm`, in that order."""
    places = {role: place_of(names, layout, role) for role in (_end(names, layout), "event", "arm")}
    if len(set(places.values())) < len(places):
        raise DataError(f"{listing(map(option, places))} must name three different columns.")
    return places


def is_header(names: Sequence[Any], layout: Layout) -> bool:
    """Whether there is a name for each essential column."""

    def has(role: str) -> bool:
        name = getattr(layout, role)
        return bool(usual(names, role) if name is None else find(names, name))

    return has("arm") and has("event") and (has("time") or has("exit"))


def _end(names: Sequence[Any], layout: Layout) -> str:
    """Whether follow-up ends at a `time` or at an `exit`."""
    if layout.time is not None:
        return "time"
    if any(name is not None for name in (layout.entry, layout.exit, layout.event_date)):
        return "exit"
    times, entries, exits = (usual(names, role) for role in ("time", "entry", "exit"))
    if find(names, "time") or not exits or (times and not entries):
        return "time"
    if times:
        time, entry, end = (str(names[places[0]]) for places in (times, entries, exits))
        raise DataError(
            f"More than one column could give {_HOLDS['time']}. Say {option('time', time)}, or "
            f"{option('entry', entry)} and {option('exit', end)}."
        )
    return "exit"
