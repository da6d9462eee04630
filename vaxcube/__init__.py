"""Simulate vaccine trials over a grid of assumptions, and see which estimators hold up."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vaxcube.version import __version__ as __version__

if TYPE_CHECKING:
    from vaxcube import plots as plots
    from vaxcube.analysis.analyze import analyze as analyze
    from vaxcube.analysis.closed_forms import efficacy_over_time as efficacy_over_time
    from vaxcube.analysis.closed_forms import risk_enrichment as risk_enrichment
    from vaxcube.analysis.description import describe_trial as describe_trial
    from vaxcube.analysis.efficacy_curve import efficacy_curve as efficacy_curve
    from vaxcube.core.results import Status as Status
    from vaxcube.core.trial import Trial as Trial
    from vaxcube.errors import CubeError as CubeError
    from vaxcube.errors import DataError as DataError
    from vaxcube.errors import RunError as RunError
    from vaxcube.errors import StudyError as StudyError
    from vaxcube.errors import VaxcubeError as VaxcubeError
    from vaxcube.exporting.export import export as export
    from vaxcube.pipeline.run import run as run
    from vaxcube.pipeline.simulate import simulate as simulate
    from vaxcube.pipeline.store.dataset import open_cube as open_cube
    from vaxcube.published.reproduce import reproduce as reproduce
    from vaxcube.reporting.report import report as report
    from vaxcube.sizing.size import size as size
    from vaxcube.summary.empirical_power import empirical_power as empirical_power
    from vaxcube.summary.summarize import summarize as summarize

# Each name is imported on first use, so that `vaxcube --help` and a worker load little.
_HOMES = {
    "CubeError": "errors",
    "DataError": "errors",
    "RunError": "errors",
    "Status": "core.results",
    "StudyError": "errors",
    "Trial": "core.trial",
    "VaxcubeError": "errors",
    "analyze": "analysis.analyze",
    "describe_trial": "analysis.description",
    "efficacy_curve": "analysis.efficacy_curve",
    "efficacy_over_time": "analysis.closed_forms",
    "empirical_power": "summary.empirical_power",
    "export": "exporting.export",
    "open_cube": "pipeline.store.dataset",
    "report": "reporting.report",
    "reproduce": "published.reproduce",
    "risk_enrichment": "analysis.closed_forms",
    "run": "pipeline.run",
    "simulate": "pipeline.simulate",
    "size": "sizing.size",
    "summarize": "summary.summarize",
}
__all__ = [*_HOMES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("vaxcube.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'vaxcube' has no attribute {name!r}")
    return getattr(import_module(f"vaxcube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
