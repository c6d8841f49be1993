"""Makes report.png from the report of the Olmsted study: its summary and its rates."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from mortalitylab.study.runner import run_steps

DOCS = Path(__file__).parent
HIDDEN = "section:not(#summary, #rates), section > :is(h2, p, .block), footer { display: none }"

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    report = run_steps(DOCS.parent / "data/olmsted/study.toml", folder).report
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1028, "height": 600})
    page.goto(report.as_uri(), timeout=0)
    page.add_style_tag(content=HIDDEN)
    page.screenshot(path=DOCS / "report.png", full_page=True)
