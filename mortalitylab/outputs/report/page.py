"""Putting a run's sections into one HTML file that needs nothing else."""

import base64
import hashlib
import json
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

import jinja2

from mortalitylab import display
from mortalitylab.outputs.report import method, verdict
from mortalitylab.outputs.report.graduation import checks, lapses, model, projection, rates, table
from mortalitylab.outputs.report.observed import data, delays, experience, monitoring, survival
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation import pensions, prudence, values

REPORT_FILE = "report.html"

_TEMPLATES = resources.files("mortalitylab.outputs") / "templates"
# In the order that a reviewer reads. One with nothing in it is left out.
_SECTIONS = {
    "Summary": verdict.blocks,
    "Data": data.blocks,
    "Survival": survival.blocks,
    "Rates": rates.blocks,
    "Experience": experience.blocks,
    "Monitoring": monitoring.blocks,
    "Late deaths": delays.blocks,
    "Lapse table": lapses.blocks,
    "Model": model.model,
    "Candidates": model.candidates,
    "Overrides": model.overrides,
    "Projection": projection.blocks,
    "Checks": checks.blocks,
    "Reserves": values.reserves,
    "Pensions": pensions.blocks,
    "Margins": prudence.margins,
    "Working": prudence.working,
    "Table": table.blocks,
    "Method": method.method,
    "Provenance": method.provenance,
}


def write_report(run: StoredRun, path: Path) -> None:
    """Write a run's report."""
    sections = {title: blocks for title, make in _SECTIONS.items() if (blocks := list(make(run)))}
    if "Pensions" in sections and "Reserves" not in sections:  # a scheme leads with its liability
        sections = {title: sections[title] for title in ("Summary", "Pensions")} | sections
    charts: dict[int, tuple[int, display.Chart]] = {}

    def number_of(chart: display.Chart) -> int:
        """A chart that is shown twice is in the file once."""
        return charts.setdefault(id(chart), (len(charts), chart))[0]

    scripts, hashes = _scripts()
    body = template("report.html").render(
        run=run,
        banner=verdict.banner(run),
        sections=sections,
        number_of=number_of,
        hashes=hashes,
    )
    listed = json.dumps(
        [chart for _, chart in charts.values()], allow_nan=False, separators=(",", ":")
    )
    # The scripts come last, so that a viewer that cuts a long file short still has the words.
    with path.open("wb") as stream:
        stream.write(body.encode())
        stream.write(b'\n<script type="application/json" id="charts">')
        stream.write(listed.replace("<", "\\u003c").encode())
        for script in scripts:
            stream.writelines([b"</script>\n<script>", script])
        stream.write(b"</script>\n</body>\n</html>\n")


@cache
def template(name: str) -> jinja2.Template:
    """One of the packaged templates, which escapes all that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mortalitylab.outputs"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(name)


@cache
def _scripts() -> tuple[list[bytes], list[str]]:
    """Plotly's script and ours, with the hashes by which the page lets only those run."""
    plotly = find_spec("plotly")  # importing it is slow
    assert plotly is not None
    assert plotly.origin is not None
    files = [
        Path(plotly.origin).parent / "package_data/plotly.min.js",
        _TEMPLATES / "report.js",
    ]
    # A browser hashes a script after it has made every line ending a line feed.
    scripts = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
    return scripts, [base64.b64encode(hashlib.sha256(each).digest()).decode() for each in scripts]
