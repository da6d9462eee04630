"""The examples in the public docstrings run, each in an empty folder."""

import doctest
import inspect
import re

import pytest

import vaxcube

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (vaxcube, vaxcube.plots)
    for name in module.__all__
}


def docstrings_with_examples(name, public):
    """The docstring of a public object and, for a class, those of its methods."""
    found = doctest.DocTestFinder().find(public, name, globs={})
    return [docstring for docstring in found if docstring.examples]


def failures(name, public):
    """What doctest reports. The examples see no name that they do not import themselves."""
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for docstring in docstrings_with_examples(name, public):
        runner.run(docstring, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name):
    report = failures(name, PUBLIC[name])
    assert not report, report


@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if callable(public)])
def test_each_has_an_example_and_describes_its_parameters(name):
    public = PUBLIC[name]
    assert docstrings_with_examples(name, public)
    if inspect.isfunction(public):
        described = re.findall(r"^\**([\w, ]+?)(?: : .*)?$", inspect.getdoc(public), re.MULTILINE)
        names = {each for line in described for each in line.split(", ")}
        assert {"Returns", *inspect.signature(public).parameters} <= names


def test_a_wrong_example_is_noticed():
    def example():
        """
        >>> 1 + 1
        3
        """

    assert "Expected:\n    3\nGot:\n    2" in failures("example", example)
