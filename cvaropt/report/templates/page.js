// A page is laid out for paper too late for plotly to redraw. With a viewBox, CSS can scale it.
function makeScalable(chart) {
  for (const layer of chart.querySelectorAll("svg.main-svg")) {
    const width = layer.getAttribute("width"), height = layer.getAttribute("height");
    layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
    chart.style.setProperty("--shape", `${width} / ${height}`);
  }
}

const drawn = [...document.querySelectorAll(".chart")].map(async (chart) => {
  const { data, layout } = JSON.parse(chart.dataset.figure);
  chart.style.height = `${layout.height}px`;
  await Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
  makeScalable(chart);
  chart.on("plotly_afterplot", () => makeScalable(chart));
});
Promise.all(drawn).then(() => document.body.classList.add("drawn"));
