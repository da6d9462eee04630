"""`vaxcube describe`."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from vaxcube.errors import StudyError
from vaxcube.text import fold, suggest

if TYPE_CHECKING:
    from vaxcube.core.parameters import Parameter
    from vaxcube.estimators.estimator import Estimator
    from vaxcube.kernels.model import Model


@click.command()
@click.argument("name", required=False)
def describe(name: str | None) -> None:
    """List the bundled studies, models and estimators.

    With the NAME of one of them, or of a parameter, describe it. A study is printed as a file
    that you can save and edit.
    """
    click.echo("\n".join(_overview() if name is None else _describe(name)))


def _describe(name: str) -> Iterable[str]:
    from vaxcube.estimators import ESTIMATORS
    from vaxcube.kernels import MODELS
    from vaxcube.study.loading import bundled_studies

    key, studies = fold(name), bundled_studies()
    if key in studies:
        return studies[key].read_text("utf-8").splitlines()
    if key in MODELS:
        return _model(MODELS[key])
    if key in ESTIMATORS:
        return _estimator(ESTIMATORS[key])
    if key in ("studies", "models", "estimators"):
        return _overview()
    models = [model for model in MODELS.values() if key in model.parameters]
    if models:
        return [line for m in models for line in (f"In {m.name}:", *_parameter(m.parameters[key]))]
    parameters = [parameter for model in MODELS.values() for parameter in model.parameters]
    hint = suggest(name, [*studies, *MODELS, *ESTIMATORS, *parameters])
    raise StudyError(f"{name} is not a bundled study, model, estimator or parameter. {hint}")


def _overview() -> Iterator[str]:
    from vaxcube.estimators import ESTIMATORS
    from vaxcube.kernels import MODELS
    from vaxcube.study.loading import bundled_studies
    from vaxcube.study.toml_file import read_toml

    sections = {
        "Studies": {
            name: read_toml(path)["description"] for name, path in bundled_studies().items()
        },
        "Models": {name: model.summary for name, model in MODELS.items()},
        "Estimators": {name: estimator.summary for name, estimator in ESTIMATORS.items()},
    }
    for title, entries in sections.items():
        yield title
        yield from (_entry(name, text) for name, text in entries.items())
        yield ""
    yield "For more on any of them, or on a parameter: vaxcube describe NAME"


def _entry(name: str, text: str) -> str:
    width = max(min(shutil.get_terminal_size().columns, 110), 60)
    first = f"  {name} ".ljust(28)
    return textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * 28)


def _parameter(parameter: "Parameter") -> Iterator[str]:
    yield _entry(parameter.name, f"{parameter.meaning}.")
    yield _entry("", f"Default {parameter.shown_default}; {parameter.allowed}.")


def _model(model: "Model") -> Iterator[str]:
    yield f"{model.name}: {model.summary}\n\nParameters"
    for parameter in model.parameters.values():
        yield from _parameter(parameter)
    yield "\nRecorded for each trial"
    yield from (_entry(output.name, output.meaning) for output in model.outputs)
    yield f"\nDefault estimators: {', '.join(model.default_estimators)}"


def _estimator(estimator: "Estimator") -> Iterator[str]:
    yield f"{estimator.name}: {estimator.summary}"
    yield _entry("estimates", estimator.effect.name)
    yield _entry("needs", ", ".join(sorted(estimator.needs)))
