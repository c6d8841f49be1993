"""The report in headless Chromium."""

import pytest
from reports import HOSTILE, hostile_study, many_tables, select_study
from support import ROOT

from mortalitylab.study.runner import run_steps

pytestmark = pytest.mark.slow

MARKS = ".scatterlayer path, .barlayer path, .heatmaplayer image"


@pytest.fixture
def opened(browser):
    """Opens a report, and afterwards holds it to no complaint and no request but for itself."""
    complaints, requests, pages = [], [], []

    def open_(path, **options):
        pages.append(page := browser.new_page(offline=True, **options))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(str(complaint)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_
    assert complaints == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [
        page.url for page in pages
    ]
    for page in pages:
        page.close()


def assert_drawn(page):
    marks = page.locator(".chart:visible").evaluate_all(
        "(charts, marks) => charts.map((chart) => chart.querySelectorAll(marks).length)", MARKS
    )
    assert min(marks) > 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return len(marks)


def test_olmsted_on_a_screen_a_phone_and_paper_and_with_no_scripts(tmp_path, opened):
    report = run_steps(ROOT / "data/olmsted/study.toml", tmp_path).report
    assert assert_drawn(opened(report)) == 9
    phone = opened(report, viewport={"width": 390, "height": 800})
    assert assert_drawn(phone) == 9
    assert 5 <= phone.pdf(format="A4").count(b"/Type /Page\n") <= 8
    preview = opened(report, java_script_enabled=False)
    assert preview.locator(".card:visible").count() == 7
    assert preview.locator("#table table:visible").count() == 6
    assert preview.locator("figure:visible").count() == 0


def test_heat_maps_and_experience_are_drawn(tmp_path, opened):
    page = opened(select_study(tmp_path).report)
    assert_drawn(page)
    assert page.locator(".heatmaplayer image").count() == 1


def test_labels_are_drawn_as_they_were_written(tmp_path, opened):
    page = opened(hostile_study(tmp_path).report)
    assert_drawn(page)
    legends = set(page.locator(".legendtext").all_text_contents())
    assert {HOSTILE[1], *(f"^<i>.*$ = {label}" for label in HOSTILE)} <= legends


def test_fifty_tables_take_turns(tmp_path, opened):
    report = many_tables(tmp_path, 50).report
    assert report.stat().st_size < 6_000_000
    page = opened(report)
    page.locator("#rates select").select_option("region = R37")
    assert set(page.locator(".group:visible").all_text_contents()) == {"region = R37"}
    assert assert_drawn(page) == 2 + 2 + 50
    assert page.pdf(format="A4").count(b"/Type /Page\n") <= 12
