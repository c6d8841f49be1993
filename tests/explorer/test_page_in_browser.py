"""The explorer in headless Chromium, at 1280 by 720."""

import shutil
import subprocess
import sys

import pytest
from exploring import HOSTILE, publish, serving
from playwright.sync_api import expect

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


@pytest.fixture
def page(browser):
    """Afterwards it is held to no error, no dialog and no request for anywhere else."""
    page, complaints, requests = browser.new_page(viewport={"width": 1280, "height": 720}), [], []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(str(complaint)))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    assert complaints == []
    assert all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in requests)
    page.close()


def settled(page):
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    return page.locator("#table tbody tr")


def test_a_keyboard_goes_from_the_slice_down_to_the_policies(page, address, results):
    page.goto(address)
    assert settled(page).count() == results.actual_to_expected.filter(factor_name="age").height
    assert page.locator(".scatterlayer .point").count() > 10
    for _ in ("sex and age", "product", "year"):
        page.locator("#table tbody tr button").nth(settled(page).count() // 2).focus()
        page.keyboard.press("Enter")
        settled(page)
    assert page.locator("#table th").first.inner_text() == "id"
    assert page.locator(".chip").count() == 4
    rows = settled(page).all_inner_texts()
    page.reload()
    assert settled(page).all_inner_texts() == rows
    page.go_back()
    expect(page.locator(".chip")).to_have_count(3)


def test_a_click_on_the_chart_narrows_and_labels_stay_text(page, address):
    page.goto(address)
    settled(page)
    page.select_option("#series", label="product")
    settled(page)
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert HOSTILE in page.locator("#table td").all_inner_texts()
    assert page.locator("img").count() == 0
    box = page.locator(".scatterlayer .point").nth(6).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator(".chip")).to_have_count(2)


def test_tables_values_and_downloads(page, address):
    page.goto(address)
    page.click("#tab-tables")
    settled(page)
    page.select_option("#under", label="Run 1")
    settled(page)
    assert page.locator("#charts figcaption").inner_text() == "Crude over Run 1"
    page.click("#tab-values")
    for what in page.locator("aside label").all_inner_texts():
        page.get_by_label(what).check()
        assert settled(page).count()
        assert page.locator(".barlayer path, .scatterlayer path, .waterfalllayer path").count()
    assert page.locator(".waterfalllayer .point").count() > 5
    with page.expect_download() as saved:
        page.click("#csv")
    assert saved.value.path().read_text().startswith("measure,step,amount")


def test_the_console_and_the_empty_and_error_states(page, address):
    page.goto(address)
    rows = settled(page).count()
    page.click("#behind summary")
    page.click("#edit")
    assert settled(page).count() == rows
    page.click("aside summary:text-is('life_table')")
    expect(page.locator("aside details[open]")).to_contain_text("Probability of the event")
    page.fill("#query", "FROM nowhere")
    page.keyboard.press("Control+Enter")
    expect(page.locator("#status.fail")).to_contain_text("nowhere")
    page.click("#tab-experience")
    page.fill("#low-age", "200")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_contain_text("Nothing matches")


def test_it_says_when_there_is_a_newer_run(page, results, tmp_path):
    folder = shutil.copytree(results.folder.parents[1], tmp_path / "copy")
    with serving(folder / "results/test/warehouse.duckdb") as address:
        page.goto(address)
        settled(page)
        publish(folder, valuation=None)
        page.evaluate("dispatchEvent(new Event('focus'))")
        expect(page.locator("#newer")).to_contain_text("There is a newer run, 3")


def test_the_command_prints_an_address_that_opens(page, results):
    command = [sys.executable, "-m", "mortalitylab", "explore", results.folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            page.goto(process.stdout.readline().strip())
            assert settled(page).count()
        finally:
            process.terminate()
