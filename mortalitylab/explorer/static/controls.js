// The controls of each tab. Every label is set as text, never as markup.
"use strict";
const make = (tag, properties = {}, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
};

const Controls = (() => {
  const shown = (level) => level ?? "(blank)";
  const heading = (text) => make("h3", {}, text);

  // Options are [value, text] pairs, and go by position, since a value may be null.
  function menu(id, title, options, chosen, choose) {
    const select = make("select", { id, onchange: () => choose(options[select.selectedIndex][0]) },
      options.map(([value, text]) => make("option", { selected: value === chosen }, text)));
    return make("label", {}, make("span", {}, title), select);
  }

  function number(id, title, value, choose, more = {}) {
    const input = make("input", { id, type: "number", min: 0, max: 9999, value: value ?? "", ariaLabel: title, ...more });
    input.onchange = () => input.reportValidity() && choose(input.value === "" ? null : Number(input.value));
    return input;
  }

  const replacing = (filters, name, filter) => [...filters.filter((each) => each.name !== name), ...(filter ? [filter] : [])];

  function experience(outline, state, set) {
    const { clocks, labels } = outline;
    const columns = [[null, "None"], ...clocks.map((c) => [c.name, c.title]), ...labels.map((l) => [l.name, l.name])];
    const filterOf = (name) => state.filters.find((each) => each.name === name);
    const filter = (name, found) => set({ filters: replacing(state.filters, name, found) });
    const measures = Object.entries(Charts.TITLES).filter(([name]) => !name.startsWith("ae_")
      && (state.basis || ["exposure", "actual", "q"].includes(name)));
    const pick = (key, title, options, chosen = state[key] ?? null) =>
      menu(key, title, options, chosen, (value) => set({ [key]: value, policies: state.policies && ["basis", "weight"].includes(key) }));
    return [
      heading("Measure"),
      outline.bases.length > 0 && pick("basis", "Basis", outline.bases.map((name) => [name, name])),
      outline.has_amounts && pick("weight", "By", [["count", "Count"], ["amount", "Amount"]]),
      pick("measure", "Chart", measures, state.measure ?? (state.basis ? "ae" : "q")),
      heading("Split by"),
      pick("across", "Across", columns), pick("panels", "Panels", columns), pick("series", "Series", columns),
      heading("Band widths"),
      clocks.map(({ name, title }) => make("label", {}, make("span", {}, title),
        number(`band-${name}`, `${title} band width`, state.bands[name] ?? 1,
          (width) => set({ bands: { ...state.bands, [name]: width || 1 } }), { min: 1, max: 200 }))),
      heading("Filter"),
      labels.map(({ name, levels }, at) => menu(`filter-${at}`, name,
        [[undefined, "All"], ...levels.map((level) => [level, shown(level)])], filterOf(name)?.level,
        (level) => filter(name, level === undefined ? null : { name, level }))),
      clocks.map(({ name, title }) => make("label", {}, make("span", {}, title),
        Object.entries({ low: "from", high: "to" }).map(([end, word]) =>
          number(`${end}-${name}`, `${title} ${word}`, filterOf(name)?.[end], (value) => {
            const range = { name, ...filterOf(name), [end]: value };
            filter(name, (range.low ?? range.high ?? null) === null ? null : range);
          }, { placeholder: word })))),
    ];
  }

  function tables(outline, state, set) {
    const { curves, ratio } = state;
    const every = [[null, "None"], ...outline.curves.map((name) => [name, name])];
    const setRatio = (at) => (name) => set({ ratio: name && Object.assign([...(ratio ?? [outline.curves[0], outline.curves[1] ?? name])], { [at]: name }) });
    return [
      outline.groups.length > 0 && heading("Group"),
      outline.groups.map(({ name, levels }, at) => menu(`group-${at}`, name, levels.map((level) => [level, shown(level)]),
        state.group.find((each) => each.name === name)?.level,
        (level) => set({ group: replacing(state.group, name, { name, level }) }))),
      outline.select_years.length > 0 && menu("select-year", "Policy year",
        [[null, "Ultimate"], ...outline.select_years.map((year) => [year, String(year)])],
        state.policy_year ?? null, (year) => set({ policy_year: year })),
      heading("Ratio"),
      menu("over", "Of", every, ratio?.[0] ?? null, setRatio(0)),
      menu("under", "To", every, ratio?.[1] ?? null, setRatio(1)),
      heading("Tables"),
      outline.curves.map((name, at) => make("label", {},
        make("input", {
          id: `curve-${at}`, type: "checkbox", checked: curves.includes(name),
          onchange: () => set({ curves: outline.curves.filter((each) => curves.includes(each) !== (each === name)) }),
        }), make("span", {}, name))),
    ];
  }

  const values = (outline, state, set) => [
    heading("Show"),
    Object.keys(outline.values).map((what, at) => make("label", {},
      make("input", { id: `what-${at}`, type: "radio", name: "what", checked: what === state.what, onchange: () => set({ what }) }),
      make("span", {}, what))),
  ];

  const sql = (outline) => [
    heading("Schema"),
    outline.schema.map(({ name, comment, columns }) => make("details", {},
      make("summary", {}, name), make("p", {}, comment),
      make("dl", {}, columns.map(([title, meaning]) => [make("dt", {}, title), make("dd", {}, meaning)])))),
  ];

  return { experience, tables, values, sql, menu, replacing, shown };
})();
