"""Makes explorer.png: `python docs/explorer_picture.py RESULTS`, on the results of data/term."""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

command = [sys.executable, "-m", "mortalitylab", "explore", sys.argv[1], "--no-browser"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as p:
    browser = p.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(server.stdout.readline().strip())
    page.wait_for_selector(".scatterlayer .point")
    page.screenshot(path=Path(__file__).with_name("explorer.png"))
    server.terminate()
