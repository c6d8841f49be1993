// From a view's rows to its charts. Each function gives a list of { title, data, layout }.
"use strict";
const Charts = (() => {
  const PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8c959f"];
  const MOST_PANELS = 12;
  // Plotly reads tags, entities and %{...} in its text, and a user's label must stay text.
  const text = (value) => String(value ?? "(blank)").replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
  const words = (name) => name.replaceAll("_", " ");
  const column = ({ columns }, name) => (row) => row[columns.lastIndexOf(name)];
  const split = (rows, key) => [...Map.groupBy(rows, key)];
  const axes = (x, y, more = {}) => ({
    xaxis: { title: { text: text(x) }, automargin: true, showgrid: false, ...more.x },
    yaxis: { title: { text: text(y) }, automargin: true, gridcolor: "#dde2e7", ...more.y },
  });
  const level = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#59636e", width: 1, dash: "dot" } };

  function experience(view, state, keys, titles) {
    if (state.policies || !keys.length) return [];
    const key = (name) => (row) => (name && keys.includes(name) ? row[keys.indexOf(name)] : "");
    const across = keys.at(-1);
    const [panels, series] = [state.panels, state.series].map((name) => (name === across ? null : name));
    const all = view.rows;
    // A pooled cell has no place on a clock, and is only in the table.
    if (across in titles) view = { ...view, rows: all.filter((row) => key(across)(row) !== null) };
    const measure = view.columns.includes(state.measure, keys.length) ? state.measure : state.basis ? "ae" : "q";
    const [y, low, high] = [measure, "ae_low", "ae_high"].map((name) => column(view, name));
    const names = split(view.rows, key(series)).map(([name]) => name);
    const places = [...new Set(view.rows.map(key(across)))];
    if (across in titles) places.sort((a, b) => parseInt(a) - parseInt(b));
    return split(view.rows, key(panels)).slice(0, MOST_PANELS).map(([panel, own]) => ({
      title: panels ? `${titles[panels] ?? panels}: ${panel ?? "(blank)"}` : "",
      data: split(own, key(series)).map(([name, rows]) => ({
        type: measure === "ae" || measure === "q" ? "scatter" : "bar",
        mode: across in titles ? "lines+markers" : "markers",
        name: text(name),
        x: rows.map((row) => text(key(across)(row))),
        y: rows.map(y),
        customdata: rows.map((row) => all.indexOf(row)),
        marker: { color: PALETTE[names.indexOf(name) % PALETTE.length] },
        line: { width: 1 },
        ...(measure === "ae" && {
          error_y: {
            array: rows.map((row) => high(row) - y(row)),
            arrayminus: rows.map((row) => y(row) - low(row)),
            thickness: 1, width: 0,
          },
        }),
      })),
      layout: {
        showlegend: Boolean(series),
        scattermode: "group", scattergap: 0.7,
        shapes: measure === "ae" ? [level] : [],
        ...axes(titles[across] ?? across, TITLES[measure] ?? measure, {
          x: { type: "category", categoryorder: "array", categoryarray: places.map(text) },
          // A thin cell's interval would otherwise flatten all the others.
          y: measure === "ae"
            ? { tickformat: ".0%", range: [0, Math.min(4, Math.max(2, ...view.rows.map(y).map((v) => v * 1.1)))] }
            : { type: measure === "q" && across === "age" ? "log" : "linear", exponentformat: "none" },
        }),
      },
    }));
  }

  function tables(view, state, clock) {
    const x = view.rows.map(([place]) => place);
    const trace = (name, at) => ({
      name: text(name), x, y: view.rows.map((row) => row[at + 1] || null),
      mode: name === "Crude" ? "markers" : "lines",
      marker: { size: 5, color: name === "Crude" ? "#59636e" : PALETTE[(at + PALETTE.length - 1) % PALETTE.length] },
    });
    const traces = view.columns.slice(1).map(trace);
    const y = { type: clock === "Age" ? "log" : "linear", exponentformat: "none", ...(clock === "Age" && { dtick: 1 }) };
    const charts = [{ title: "", data: traces, layout: { showlegend: true, ...axes(clock, "q", { y }) } }];
    if (state.ratio) {
      const ratio = { ...traces.pop(), mode: "lines+markers", y: view.rows.map((row) => row.at(-1)) };
      const layout = { shapes: [level], ...axes(clock, "Ratio", { y: { tickformat: ".0%" } }) };
      charts.push({ title: state.ratio.join(" over "), data: [ratio], layout });
    }
    return charts;
  }

  function values(view, kind) {
    const has = (name) => view.columns.includes(name);
    const of = (name) => column(view, name);
    const each = (draw) =>
      split(view.rows, (row) => (has("measure") ? of("measure")(row) : ""))
        .slice(0, MOST_PANELS).map(([name, rows]) => ({ title: words(name), ...draw(rows) }));
    const bars = (label, amount, title) => each((rows) => ({
      data: [{ type: "bar", x: rows.map((row) => text(label(row))), y: rows.map(of(amount)), marker: { color: PALETTE[0] } }],
      layout: axes("", title, { x: { type: "category" } }),
    }));
    if (kind === "scenarios") view = { ...view, rows: view.rows.filter((row) => of("scenario")(row) !== "base") };
    if (kind === "scenarios") return bars(of("scenario"), "change", "Change");
    if (kind === "capital") return bars(of("risk"), "amount", "Capital");
    if (kind === "totals") {
      view = { ...view, rows: view.rows.slice(0, -1) }; // less the total
      const amount = ["best_estimate", "liability", "net_reserve"].find(has);
      return bars((row) => row.filter((value) => typeof value === "string").join(", "), amount, words(amount));
    }
    if (kind === "cashflows") {
      const flows = view.columns.slice(view.columns.indexOf("projection_year") + 1);
      return each((rows) => ({
        data: flows.map((name) => ({ name: words(name), mode: "lines", x: rows.map(of("projection_year")), y: rows.map(of(name)) })),
        layout: { showlegend: true, ...axes("Year from the valuation date", "Expected amount") },
      }));
    }
    return each((rows) => ({
      data: [{
        type: "waterfall",
        x: rows.map((row) => text(words(of("step")(row)))),
        y: rows.map(of("amount")),
        measure: rows.map((row) => (["opening", "closing"].includes(of("step")(row)) ? "absolute" : "relative")),
        increasing: { marker: { color: PALETTE[1] } },
        decreasing: { marker: { color: PALETTE[2] } },
        totals: { marker: { color: PALETTE[0] } },
        connector: { line: { color: "#dde2e7" } },
      }],
      layout: axes("", "Amount", { x: { type: "category" }, y: { range: reach(rows.map(of("amount"))) } }),
    }));
  }

  // The range of a waterfall's running total. From zero, its steps would be too small to see.
  function reach(amounts) {
    let total = 0;
    const totals = amounts.slice(0, -1).map((amount) => (total += amount));
    const [low, high] = [Math.min(...totals), Math.max(...totals)];
    const room = (high - low || Math.abs(high)) / 4;
    return [low - room, high + room];
  }

  const TITLES = {
    exposure: "Exposure", actual: "Actual", expected: "Expected", ae: "A/E", ae_low: "95% from",
    ae_high: "to", q: "Crude q", credibility: "Credibility",
  };

  function draw(place, { data, layout }, onClick) {
    const common = {
      colorway: PALETTE, showlegend: false, margin: { l: 56, r: 10, t: 24, b: 40 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1f2933" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    };
    Plotly.newPlot(place, data, { ...common, ...layout }, { displayModeBar: false, responsive: true });
    if (onClick) place.on("plotly_click", ({ points }) => onClick(points[0].customdata));
  }

  return { experience, tables, values, draw, TITLES, MOST_PANELS };
})();
