"""Runs the manual: its sessions as doctests, and each row of its tables of notation."""

import doctest
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
ROW = re.compile(r"^\| (.+?) \| `(.+)` \| (-?[\d.]+) \|$", re.MULTILINE)


def run(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(session, {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert (failed, attempted) == (0, text.count(">>> "))
    return text, test.globs


def test_the_notation_page():
    text, names = run("notation.md")
    rows = ROW.findall(text)
    assert len(rows) == sum(line.startswith("| ") and "`" in line for line in text.splitlines())
    for symbol, call, shown in rows:
        half_a_digit = 0.5 * 10.0 ** -len(shown.partition(".")[2])
        found = eval(call.replace(r"\|", "|"), names)
        assert found == pytest.approx(float(shown), rel=0, abs=half_a_digit), symbol


@pytest.mark.parametrize("page", ["valuation.md", "states.md", "pensions.md", "pricing.md"])
def test_a_page(page):
    text, _ = run(page)
    assert "```python" not in text
