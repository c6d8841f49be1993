import re

import pytest
from manual.pages import PAGES, prose
from support import ROOT

from mortalitylab.cli.main import COMMANDS
from mortalitylab.warehouse.tables import TABLES


def links(page):
    """The file and heading of each link within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`.*?`", "", prose(page))):
        name, _, anchor = target.partition("#")
        yield ((ROOT / page).parent / name if name else ROOT / page).resolve(), anchor


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), path.name


def test_the_index_lists_every_page():
    listed = {path for page in ("README.md", "docs/README.md") for path, _ in links(page)}
    assert set(ROOT.resolve().glob("docs/*.md")) <= listed


def test_the_page_of_commands_lists_every_one():
    rows = "".join(re.findall(r"(?m)^\| (`.*?) \|", prose("docs/commands.md")))
    listed = set(re.findall(r"`([a-z-]+)[^`]*`", rows))
    assert listed == {command.__name__.replace("_", "-") for command in COMMANDS}


def test_the_page_on_the_warehouse_lists_every_table():
    assert [name for name in TABLES if f"`{name}`" not in prose("docs/warehouse.md")] == []
