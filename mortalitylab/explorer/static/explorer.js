// The page. Its whole state is in the address, and each change of state asks for one view.
"use strict";
(() => {
  const TABS = { experience: "Experience", tables: "Tables", values: "Values", sql: "SQL" };
  const POLL_MS = 15000;
  const byId = (id) => document.getElementById(id);
  const token = new URLSearchParams(location.search).get("token");
  let outline, state, titles, asked = 0;

  async function get(path, parameters = {}) {
    const response = await fetch(`${path}?${new URLSearchParams({ token, ...parameters })}`).catch(() => {
      throw new Error("The explorer has stopped. Start it again with mortalitylab explore.");
    });
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    throw new Error(error ?? `The explorer could not answer (${response.status}).`);
  }

  function say(text, isError = false) {
    Object.assign(byId("status"), { hidden: !text, textContent: text, className: isError ? "fail" : "" });
    byId("result").hidden = Boolean(text);
  }

  const defaults = () => ({
    study: outline.studies.length ? outline.run.study_name : null,
    tab: "experience", basis: outline.bases[0] ?? null, weight: outline.weight, across: outline.clock,
    series: outline.groups[0]?.name ?? null, bands: { age: 5 }, filters: [], policies: false, group: [],
    curves: outline.curves.filter((name) => !/^(Run |Approved: |Candidate: )/.test(name)),
    what: Object.keys(outline.values)[0] ?? null, sql: "",
  });

  function stateInAddress() {
    try {
      return { ...JSON.parse(decodeURIComponent(location.hash.slice(1))) };
    } catch {
      return {};
    }
  }

  const ofStudy = (study) => (study ? { study } : {});

  async function loadOutline(study) {
    outline = await (await get("outline", ofStudy(study))).json();
    titles = Object.assign(Object.create(null), Object.fromEntries(outline.clocks.map(({ name, title }) => [name, title])));
    const { run, studies } = outline;
    byId("name").textContent = document.title = run.study_name;
    byId("run").textContent = `Run ${run.run_id}, of ${run.day}${studies.length ? ". Small cells are pooled." : ""}`;
    const choose = (name) => go({ tab: state.tab, sql: state.sql, study: name });
    if (studies.length > 1) byId("studies").replaceChildren(Controls.menu("study", "Study", studies.map((name) => [name, name]), run.study_name, choose));
  }

  function go(to) {
    history.pushState(null, "", `#${encodeURIComponent(JSON.stringify(to))}`);
    show();
  }

  const set = (changes) => go({ ...state, ...changes });

  const keysOf = () => [...new Set([state.panels, state.series, state.across].filter(Boolean))];

  // A cell becomes a filter, and is split by the next column. Past the last come its policies.
  function narrow(row) {
    let { filters } = state;
    keysOf().forEach((name, at) => {
      const [low, high = low] = String(row[at]).split("-").map(Number);
      const now = filters.find((each) => each.name === name);
      const range = { name, low: Math.max(low, now?.low ?? low), high: Math.min(high, now?.high ?? high) };
      filters = Controls.replacing(filters, name, name in titles && row[at] !== null ? range : { name, level: row[at] });
    });
    const open = [...outline.labels, ...outline.clocks].map(({ name }) => name)
      .filter((name) => !filters.some((each) => each.name === name));
    set({ filters, panels: null, series: null, across: open[0] ?? null, policies: !open.length && outline.has_policies });
  }

  function above() {
    if (state.tab === "sql") {
      const area = make("textarea", {
        id: "query", value: state.sql, ariaLabel: "A query that only reads", spellcheck: false,
        placeholder: "SELECT age, q FROM life_table",
        onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run(),
      });
      const run = () => set({ sql: area.value });
      return [area, make("button", { id: "run-query", type: "button", onclick: run }, "Run (Ctrl+Enter)")];
    }
    if (state.tab !== "experience") return [];
    const chips = state.filters.map(({ name, level, low, high }, at) => {
      const range = low === high ? low ?? "(pooled)" : `${low ?? "any"} to ${high ?? "any"}`;
      const text = name in titles ? `${titles[name]}: ${range}` : `${name}: ${Controls.shown(level)}`;
      const onclick = () => set({ filters: Controls.replacing(state.filters, name), policies: false });
      return make("button", { id: `chip-${at}`, className: "chip", type: "button", onclick, ariaLabel: `Remove the filter ${text}` }, `${text} ✕`);
    });
    const onclick = () => set({ policies: !state.policies });
    const words = state.policies ? "Back to the cells" : "Show the policies";
    return [...chips, outline.has_policies && make("button", { id: "policies", type: "button", onclick }, words)];
  }

  function formatted(value, name, largest) {
    if (typeof value !== "number") return value ?? "";
    if (state.tab === "sql") return Number.isInteger(value) ? value : Number(value.toPrecision(10));
    if (/^(age|.*year|.*month|opening_run)$/.test(name)) return value;
    if (/^(ae|ae_low|ae_high|credibility|ratio)$/.test(name)) return value >= 100 ? "over 9,999%" : `${(100 * value).toFixed(1)}%`;
    if (name === "q" || state.tab === "tables") return value.toFixed(6);
    const digits = largest === 0 || largest >= 1e5 ? 0 : 2;
    return value.toLocaleString("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  }

  function table({ columns, rows }) {
    const isSlice = state.tab === "experience" && !state.policies;
    const keys = isSlice ? keysOf().length : 0;
    const isText = columns.map((_, at) => at < keys || rows.some((row) => typeof row[at] === "string"));
    const largest = columns.map((_, at) =>
      rows.every((row) => Number.isInteger(row[at] ?? 0)) ? 0 : Math.max(...rows.map((row) => Math.abs(row[at]) || 0)));
    const title = (name, at) => {
      if (state.tab === "sql") return name;
      return titles[name] ?? (at >= keys && state.tab === "experience" ? Charts.TITLES[name] : null) ?? name;
    };
    const cell = (row) => (value, at) => make("td", { className: isText[at] ? "words" : "" }, at < keys
      ? make("button", { type: "button", title: "Narrow to this cell", onclick: () => narrow(row) }, String(columns[at] in titles ? value ?? "(pooled)" : Controls.shown(value)))
      : String(formatted(value, columns[at], largest[at])));
    return make("table", {},
      make("thead", {}, make("tr", {}, columns.map((name, at) => make("th", { scope: "col", className: isText[at] ? "words" : "" }, title(name, at))))),
      make("tbody", {}, rows.map((row) => make("tr", {}, row.map(cell(row))))));
  }

  function drawCharts(view) {
    const charts = {
      experience: () => Charts.experience(view, state, keysOf(), titles),
      tables: () => Charts.tables(view, state, titles[outline.clock]),
      values: () => Charts.values(view, outline.values[state.what] ?? Object.values(outline.values)[0]),
      sql: () => [],
    }[state.tab]();
    for (const old of byId("charts").querySelectorAll(".chart")) Plotly.purge(old);
    const places = charts.map(() => make("div", { className: "chart", role: "img", ariaLabel: "A chart of the table below" }));
    byId("charts").replaceChildren(...charts.map(({ title }, at) => make("figure", {}, title && make("figcaption", {}, title), places[at])));
    charts.forEach((chart, at) => Charts.draw(places[at], chart, state.tab === "experience" && ((row) => narrow(view.rows[row]))));
    return charts.length;
  }

  async function show() {
    const mine = ++asked, focused = document.activeElement?.id;
    const fill = (id, children) => byId(id).replaceChildren(...make("div", {}, children).childNodes);
    byId("main").ariaBusy = "true";
    try {
      const given = stateInAddress();
      if (!outline || (outline.studies.length && (given.study ?? outline.studies[0]) !== outline.run.study_name)) await loadOutline(given.study);
      if (mine !== asked) return;
      state = { ...defaults(), ...given };
      fill("tabs", Object.entries(TABS).map(([tab, title]) =>
        make("button", { id: `tab-${tab}`, type: "button", ariaCurrent: tab === state.tab ? "page" : null, onclick: () => set({ tab }) }, title)));
      fill("controls", (Controls[state.tab] ?? Controls.sql)(outline, state, set));
      fill("above", above());
      byId(focused)?.focus();
      if (state.tab === "sql" && !state.sql.trim()) return say("Write a query that only reads. The schema is on the left.");
      if (state.tab === "values" && !state.what) return say("This run valued nothing. Add [valuation] or [pension] to the study.");
      if (byId("result").hidden) say("Loading…");
      const view = await (await get("view", { state: JSON.stringify(state) })).json();
      if (mine !== asked) return;
      noteRun(view.run_id, true);
      if (!view.rows.length) return say(state.tab === "sql" ? "The query gave no rows." : "Nothing matches. Remove a filter.");
      say("");
      byId("table").replaceChildren(table(view));
      const count = `${view.rows.length.toLocaleString("en-GB")} row${view.rows.length === 1 ? "" : "s"}`;
      const cut = drawCharts(view) === Charts.MOST_PANELS ? ` Only the first ${Charts.MOST_PANELS} panels are drawn.` : "";
      byId("count").textContent = (view.is_cut ? `The first ${count}. A download has more.` : `${count}.`) + cut;
      byId("sql").textContent = view.sql;
      byId("behind").hidden = state.tab === "sql";
      if (document.activeElement === document.body && focused === "" && mine > 1) byId("table").focus({ preventScroll: true });
    } catch (error) {
      if (mine === asked) say(error.message, true);
    } finally {
      if (mine === asked) byId("main").ariaBusy = "false";
    }
  }

  function noteRun(id, isShown) {
    if (id === outline.run.run_id) return;
    const reload = make("button", { type: "button", onclick: () => location.reload() }, "Reload");
    byId("newer").replaceChildren(`There is a newer run, ${id}${isShown ? ", which this view shows" : ""}. `, reload);
    byId("newer").hidden = false;
    if (isShown) byId("run").textContent = `Run ${id}`;
  }

  async function download(format) {
    try {
      const content = await (await get("view", { state: JSON.stringify(state), format })).blob();
      make("a", { href: URL.createObjectURL(content), download: `${state.tab}.${format}` }).click();
    } catch (error) {
      say(error.message, true);
    }
  }

  for (const format of ["csv", "xlsx"]) byId(format).onclick = () => download(format);
  byId("edit").onclick = () => set({ tab: "sql", sql: byId("sql").textContent });
  const poll = () => get("latest", ofStudy(state?.study)).then((each) => each.json()).then(({ run_id }) => noteRun(run_id, false), () => {});
  setInterval(() => document.hidden || poll(), POLL_MS);
  addEventListener("focus", poll);
  addEventListener("popstate", show);
  show();
})();
