import json

import numpy as np
import polars as pl

from mortalitylab import display


def test_every_kind_of_trace_is_strict_json_and_a_valid_figure():
    x, y = np.arange(3), pl.Series([0.5, None, float("inf")])
    traces = [
        display.band(x, y, [1.0, 1.0, 1.0]),
        display.line(x, y, "line", colour=8, steps=True),
        display.points(x, y, "points", low=[0.25] * 3, high=np.ones(3)),
        display.bars(x, y),
        display.heat_map(x, [1], [y], "q"),
    ]
    chart = display.chart(traces, x="Age", y="q", log=True, title="Rates")
    json.dumps(chart, allow_nan=False)
    points = display.figure(chart).data[2]
    assert points.y == (0.5, None, None)
    assert (points.error_y.arrayminus[0], points.error_y.array[0]) == (0.25, 0.5)


def test_a_stepped_band_holds_each_level_until_the_next_step():
    band = display.band([0, 1], [0.8, 0.4], [1.0, 0.6], steps=True)
    outline = list(dict.fromkeys(zip(band["x"], band["y"], strict=True)))
    assert outline == [(0, 1.0), (1, 1.0), (1, 0.6), (1, 0.4), (1, 0.8), (0, 0.8)]


def test_labels_stay_text():
    assert display.line([], [], "<b>%{x}$")["name"] == "&lt;b&gt;%&#123;x}&#36;"
    assert "<b>" not in display.html_table({"<b>": ["<b>"]}, "<b>")


def test_a_long_table_loses_its_middle():
    shown = display.html_table({"age": range(100)}, max_rows=4)
    assert "".join(f"<tr><td>{cell}</td></tr>" for cell in (0, 1, "…", 98, 99)) in shown
