"""The manual's examples run, and its lists are those of the product."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, cli
from vaxcube.core.measures import MEASURES
from vaxcube.estimators import ESTIMATORS
from vaxcube.pipeline.slurm.profile import Profile
from vaxcube.study.loading import bundled_studies

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(
        r"^```(toml|console|python|text)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_in_order(page):
    """A block of text after an example is a part of what it prints."""
    printed = ""
    for language, text in examples(page):
        if language == "text":
            assert " ".join(text.split()) in " ".join(printed.split())
        elif language == "toml":
            is_profile = text.startswith("[slurm]")
            Path("profile.toml" if is_profile else "mine.toml").write_text(text, "utf-8")
            assert is_profile or cli("plan", "mine.toml").exit_code == 0
        elif language == "console":
            for line in text.splitlines():
                done = cli(*shlex.split(line)[1:])
                assert done.exit_code == 0, done.stderr
                printed = done.stdout
        else:
            Path("example.py").write_text(text, "utf-8")
            done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed = done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.is_file()
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
        ]


def test_the_parameters_page_is_current():
    script = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run docs/generate.py"


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("*", ESTIMATORS),
        ("estimators", MEASURES),
        ("studies", bundled_studies()),
        ("clusters", Profile.model_fields),
    ],
)
def test_nothing_is_left_out(page, names):
    text = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob(f"{page}.md"))
    assert [name for name in names if f"`{name}`" not in text] == []
