"""Write parameters.md from the parameters' declarations."""

from pathlib import Path

from vaxcube.core.parameters import Parameter
from vaxcube.kernels import MODELS

PAGE = Path(__file__).with_name("parameters.md")


def row(parameter: Parameter) -> str:
    cells = (f"`{parameter.name}`", parameter.meaning, parameter.shown_default, parameter.allowed)
    return f"| {' | '.join(cells)} |"


def page() -> str:
    groups: dict[tuple[str, ...], list[Parameter]] = {}
    for model in MODELS.values():
        for parameter in model.parameters.values():
            owners = tuple(
                name for name, other in MODELS.items() if parameter in other.parameters.values()
            )
            if owners[0] == model.name:
                groups.setdefault(owners, []).append(parameter)
    lines = [
        "# Parameters",
        "",
        "`docs/generate.py` writes this page. [Models](models.md) explains how they act.",
    ]
    for owners, parameters in groups.items():
        heading = "All models" if len(owners) == len(MODELS) else ", ".join(owners)
        lines += ["", f"## {heading}", ""]
        lines += [
            "| Name | Meaning | Default | Allowed |",
            "|---|---|---|---|",
            *map(row, parameters),
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
