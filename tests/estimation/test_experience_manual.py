"""Runs the examples in the manual's pages on experience, and the projection example."""

import doctest
import re
import runpy

import pytest
from support import ROOT


@pytest.mark.parametrize("page", ["estimation", "graduation", "improvement", "standard-tables"])
def test_the_examples_on_a_page(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / f"docs/{page}.md").read_text("utf-8")
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, page, page, 0)
    assert doctest.DocTestRunner().run(test) == (0, text.count(">>> "))


def test_the_projection_example_finds_that_lives_lengthen(capsys):
    runpy.run_path(str(ROOT / "data/projection/project.py"))
    period, *forecasts = (float(n) for n in re.findall(r"\d+\.\d{3}", capsys.readouterr().out))
    assert len(forecasts) == 4
    assert min(forecasts) > period
