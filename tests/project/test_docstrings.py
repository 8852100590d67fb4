"""The docstrings of the public names document every argument, and their examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import fem_curves as fc

PUBLIC = {
    name: getattr(module, name)
    for module in (fc, fc.shapes, fc.flows)
    for name in module.__all__
    if callable(getattr(module, name))
}
MAIN = [
    "Curve",
    "evolve",
    "evolve_pieces",
    "resume",
    "load",
    "Result",
    "read_curve",
    "sweep",
    "convergence",
    "Flow",
]
# The package makes these objects, so their docstrings list attributes and not arguments.
NOT_MADE_BY_USERS = {"Result", "State", "Pieces", "EndState", "Status", "Cause", "WarningKind"}
NOT_MADE_BY_USERS |= {"NetworkResult", "EventKind"}


def arguments_of(thing):
    if dataclasses.is_dataclass(thing):
        return [each.name for each in dataclasses.fields(thing) if not each.name.startswith("_")]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return list(inspect.signature(thing).parameters)


def entries_of(thing):
    """The names in the lines `name: text` and `one, two: text` of a docstring."""
    listed = re.findall(r"(?m)^ +\*{0,2}(\w+(?:, \w+)*):", inspect.getdoc(thing))
    return {name for names in listed for name in names.split(", ")}


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NOT_MADE_BY_USERS))
def test_every_argument_is_documented(name):
    assert set(arguments_of(PUBLIC[name])) <= entries_of(PUBLIC[name])


def test_the_help_of_a_result_lists_its_data():
    result = fc.evolve(fc.shapes.circle(nodes=16), fc.CurveDiffusion(), 1e-3)
    stored = {name for name in vars(result) if not name.startswith("_")}
    assert {"status", "times", "diagnostics"} <= entries_of(fc.Result) >= stored


@pytest.mark.parametrize("name", MAIN)
def test_the_main_names_have_an_example(name):
    assert ">>> import fem_curves as fc" in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.DocTestRunner(optionflags=flags).run(example)
    assert attempted and not failed
