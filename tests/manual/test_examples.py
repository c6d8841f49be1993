"""Every example in the manual. A page's quick test stops at its first slow block."""

import re
from itertools import takewhile

import pytest
from manual.pages import PAGES, blocks, read
from manual.reader import Reader, lay_out, needs_a_server

pytestmark = pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning")

# What a page tells its reader in words to do before its commands.
FIRST = {
    "docs/pricing.md": """
        cd data/pricing
        mortalitylab run ../term/study.toml --direct
        mortalitylab run lapses.toml --direct
    """
}


def is_quick(page, block):
    runs_whole_studies = block.language == "sh" and (page in FIRST or page.startswith("data/"))
    return not runs_whole_studies and not needs_a_server(block)


def quick_blocks(page):
    return list(takewhile(lambda block: is_quick(page, block), blocks(page)))


@pytest.fixture
def reader(page, tmp_path, monkeypatch):
    monkeypatch.chdir(lay_out(tmp_path, page))
    with Reader(page) as reader:
        yield reader


@pytest.mark.parametrize("page", [page for page in PAGES if quick_blocks(page)])
def test_a_page(page, reader):
    for block in quick_blocks(page):
        reader.follow(block)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if quick_blocks(page) != blocks(page)])
def test_a_whole_page(page, prefect_server, reader):
    reader.sh(FIRST.get(page, ""))
    for block in blocks(page):
        reader.follow(block)


@pytest.mark.parametrize("page", ["docs/notation.md"])
def test_each_symbol_has_the_value_shown(page, reader):
    for block in blocks(page):
        reader.follow(block)
    rows = re.findall(r"(?m)^\| (.+?) \| `(.+)` \| (-?[\d.]+) \|$", read(page))
    assert len(rows) == len(re.findall(r"(?m)^\| .*`", read(page)))
    for symbol, call, shown in rows:
        half_a_digit = 0.5 * 10.0 ** -len(shown.partition(".")[2])
        found = eval(call.replace(r"\|", "|"), reader.names)
        assert found == pytest.approx(float(shown), rel=0, abs=half_a_digit), symbol
