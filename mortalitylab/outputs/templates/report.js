// Draws the charts, and gives a menu to the groups that take turns.
"use strict";
(() => {
  const MOST_PRINTED = 12;
  const charts = JSON.parse(document.getElementById("charts").textContent);
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];

  function draw() {
    for (const place of all(".chart")) {
      const { clientWidth: width, clientHeight: height } = place;
      if (!width || place.layout?.width === width) continue;
      const { data, layout } = structuredClone(charts[place.dataset.chart]);
      const small = place.parentNode.matches(".small");
      if (small) {
        Object.assign(layout, { showlegend: false, margin: { l: 48, r: 10, t: 4, b: 24 } });
        layout.font.size = 10;
        layout.xaxis.title = layout.yaxis.title = {};
        for (const trace of data.filter(({ marker }) => marker)) {
          trace.visible = Boolean(trace.error_y); // so small, a triangle would pass for a rate
          trace.marker.size = 3;
          delete trace.error_y;
        }
      }
      const config = { staticPlot: small, displayModeBar: false, showTips: false };
      Plotly.react(place, data, { ...layout, width, height }, config);
    }
  }

  const menus = all(".turns").map((turns) => {
    const menu = document.createElement("select");
    menu.append(...all(".group", turns).map(({ textContent }) => new Option(textContent, textContent)));
    const label = document.createElement("label");
    label.append(`Show one of ${menu.length}`, menu);
    const note = document.createElement("p");
    note.className = "note on-paper";
    note.textContent = `One of ${menu.length} groups is printed here. The HTML file has the others.`;
    turns.before(label, menu.length > MOST_PRINTED ? note : "");
    menu.onchange = () => choose(menu.value);
    return { menu, turns };
  });

  function choose(name) {
    for (const { menu, turns } of menus) {
      if ([...menu.options].some(({ value }) => value === name)) menu.value = name;
      const everyOne = document.body.matches(".printing") && menu.length <= MOST_PRINTED;
      [...turns.children].forEach((panel, at) => {
        panel.hidden = !everyOne && at !== menu.selectedIndex;
      });
    }
    draw();
  }

  function setPrinting(printing) {
    document.body.classList.toggle("printing", printing);
    choose(null);
  }

  document.body.classList.add("scripted");
  choose(document.body.dataset.first);
  let timer;
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(draw, 100);
  });
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
})();
