"""`help()` is enough to use each public function."""

import doctest
import inspect
import re
import shutil

import pytest

import stressgrid
from support import ROOT

FUNCTIONS = [name for name in stressgrid.__all__ if inspect.isfunction(getattr(stressgrid, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_the_result_and_the_errors_are_described(name):
    function = getattr(stressgrid, name)
    text = inspect.getdoc(function)
    signature = inspect.signature(function)
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: ?:.*)?\n {2,}\S", text, re.MULTILINE)
    described = {parameter for entry in entries for parameter in entry.split(", ")}
    assert set(signature.parameters) <= described
    headings = set(re.findall(r"^(\w+)\n-+$", text, re.MULTILINE))
    assert {"Parameters", "Raises", "Examples"} <= headings
    assert "Returns" in headings or signature.return_annotation is None


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(stressgrid, name))
    example = doctest.DocTestParser().get_doctest(text, {"stressgrid": stressgrid}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted
    assert not outcome.failed
