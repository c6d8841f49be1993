"""The manual's sessions; test_command.py runs its command."""

import runpy

from support import ROOT


def test_the_pricing_page():
    text, _ = runpy.run_path(str(ROOT / "tests/valuation/test_manual.py"))["run"]("pricing.md")
    assert "```python" not in text
