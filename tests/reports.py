"""Reading a report back, and studies that try it."""

import base64
import datetime as dt
import hashlib
import html
import json
import re

import polars as pl
from support import gompertz_cells, run

from mortalitylab.study.scaffold.simulate import simulate_census

HOSTILE = ["</script><script>alert(1)</script>", "<b>%{x}</b> $a$ &amp; <!--"]
END = "</script>\n</body>\n</html>\n"
WINDOW = {"start": dt.date(2015, 1, 1), "end": dt.date(2024, 12, 31)}


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def number(text):
    return float(re.sub("[,%*]", "", text).replace("\N{MINUS SIGN}", "-"))


class Report:
    """A report less its libraries and styles."""

    def __init__(self, path):
        page, _, rest = path.read_text("utf-8").partition(
            '<script type="application/json" id="charts">'
        )
        self.markup, charts = page.partition("</head>")[2], rest.partition("</script>")[0]
        self.charts, self.content = json.loads(charts), self.markup + charts
        self.text = words(self.markup)
        self._head, self._rest = page.partition("</head>")[0], rest
        self.sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.S))

    def is_whole(self):
        """Whether it runs to its end, and has each script that its head has the hash of."""
        _, *scripts = self._rest.removesuffix(END).split("</script>\n<script>")
        digests = (hashlib.sha256(script.encode()).digest() for script in scripts)
        hashes = [base64.b64encode(digest).decode() for digest in digests]
        return self._rest.endswith(END) and hashes == re.findall("'sha256-(.*?)'", self._head)

    def rows(self, section):
        rows = re.findall("<tr>(<td.*?)</tr>", self.sections[section], re.S)
        return [[words(cell) for cell in re.findall("<td[^>]*>(.*?)</td>", r, re.S)] for r in rows]

    def traces(self, section, y):
        """For each chart with that title on its y axis, its traces by name."""
        places = re.findall(r'data-chart="(\d+)"', self.sections[section])
        charts = (self.charts[int(place)] for place in dict.fromkeys(places))
        return [
            {trace["name"]: trace for trace in chart["data"]}
            for chart in charts
            if chart["layout"]["yaxis"]["title"]["text"] == y
        ]


def hostile_study(folder):
    """Users' text in every place that it can reach."""
    label, factor = "^<i>.*$", "<u>{0}"
    pl.concat(
        gompertz_cells(**{"a": group, "b": level}) for group in HOSTILE for level in HOSTILE
    ).rename({"a": label, "b": factor}).write_csv(folder / "<em>.csv")
    return run(
        folder,
        name="<em>{{ 1 + 1 }}",
        data={"path": "<em>.csv"},
        study={"by": [label], "factors": [factor]},
        expected=[{"name": HOSTILE[1], "table": "sult"}],
    )


def select_study(folder):
    """Policy ages, amounts, two bases, a select table, Cox regression and causes of exit."""
    simulate_census(6000, seed=1).write_parquet(folder / "census.parquet")
    return run(
        folder,
        data={"path": "census.parquet"},
        study={**WINDOW, "age": "policy", "factors": ["sex"], "weight": "amount"},
        expected=[{"name": "A", "table": "sult"}, {"name": "B", "table": "sult", "multiple": 2}],
        graduation={"select_years": 2, "ages": [55, 80], "smoothing": [1000, 10], "below": "sult"},
        analysis={"cox": True, "transitions": True},
    )


def many_tables(folder, count):
    cells = (gompertz_cells(1 + at / 100, region=f"R{at:02}") for at in range(count))
    pl.concat(cells).write_csv(folder / "cells.csv")
    return run(
        folder,
        data={"path": "cells.csv"},
        study={"by": ["region"]},
        graduation={"method": "gompertz"},
    )
