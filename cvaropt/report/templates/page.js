// A page is laid out for paper too late for plotly to redraw. With a viewBox, CSS can scale it.
function makeScalable(chart) {
  for (const layer of chart.querySelectorAll("svg.main-svg")) {
    const width = layer.getAttribute("width"), height = layer.getAttribute("height");
    layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
    chart.style.setProperty("--shape", `${width} / ${height}`);
  }
}

// Record how many ems each table needs in the reader's own font, for the print style.
function measureTables(part) {
  const tables = [...part.querySelectorAll("table")];
  for (const table of tables) table.style.width = "min-content";
  const ems = tables.map((table) => table.offsetWidth / parseFloat(getComputedStyle(table).fontSize));
  tables.forEach((table, place) => (table.style.cssText = `--ems: ${ems[place] || 1}`));
}

// Space the ticks further apart, in round steps, until their labels have room.
async function thinTicks(chart) {
  for (let step = chart.layout.xaxis.dtick; step; step = chart.layout.xaxis.dtick) {
    const labels = [...chart.querySelectorAll(".xtick text")].map((text) => text.getBoundingClientRect());
    labels.sort((one, other) => one.left - other.left);
    if (!labels.some((label, place) => place && label.left < labels[place - 1].right + 8)) return;
    await Plotly.relayout(chart, { "xaxis.dtick": step * (step.toExponential(0)[0] === "2" ? 2.5 : 2) });
  }
}

// Show the panel of the point that the reader picks, and ring that point.
async function makePickable(picker) {
  const chart = picker.querySelector(".chart"), slider = picker.querySelector("input");
  const panels = [...picker.querySelectorAll(".panel")];
  const places = panels.map((panel) => Number(panel.dataset.place));
  const marker = { size: 16, symbol: "circle-open", color: "#b5382e", line: { width: 2.5 } };
  const ring = chart.data.length, curve = chart.data[0];
  await Plotly.addTraces(chart, { name: "Picked", mode: "markers", marker, hoverinfo: "skip" });
  function pick(chosen) {
    slider.value = chosen;
    panels.forEach((panel, row) => (panel.hidden = row !== chosen));
    measureTables(panels[chosen]);
    const place = places[chosen];
    return Plotly.restyle(chart, { x: [[curve.x[place]]], y: [[curve.y[place]]] }, ring);
  }
  slider.addEventListener("input", () => pick(Number(slider.value)));
  chart.on("plotly_click", ({ points: [point] }) => {
    const distances = places.map((place) => Math.abs(place - point.pointIndex));
    if (point.curveNumber === 0) pick(distances.indexOf(Math.min(...distances)));
  });
  await pick(0);
}

measureTables(document);
const drawn = [...document.querySelectorAll(".chart")].map(async (chart) => {
  const { data, layout } = JSON.parse(chart.dataset.figure);
  chart.style.height = `${layout.height}px`;
  await Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
  if (chart.offsetWidth) await thinTicks(chart);
  makeScalable(chart);
  chart.on("plotly_afterplot", () => makeScalable(chart));
});
Promise.all(drawn)
  .then(() => Promise.all([...document.querySelectorAll(".picker")].map(makePickable)))
  .then(() => document.body.classList.add("drawn"));
