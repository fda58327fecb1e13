"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset+autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  showTips: false,
};

/* A zoom along x in one panel is repeated in the others of its figure that have the same axis. */
function zoomTogether(plots) {
  const axisOf = (plot) => plot.layout.xaxis.title.text;
  let following = false;
  for (const leader of plots) {
    leader.on("plotly_relayout", async (change) => {
      if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      const { autorange, range } = leader.layout.xaxis;
      const update = autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...range] };
      following = true;
      const alike = plots.filter((p) => p !== leader && axisOf(p) === axisOf(leader));
      await Promise.all(alike.map((p) => Plotly.relayout(p, update)));
      following = false;
    });
  }
}

function hideOnClick(button, plots) {
  button.addEventListener("click", () => {
    const visible = button.ariaPressed !== "true";
    button.ariaPressed = String(visible);
    for (const plot of plots) {
      const chosen = plot.data.flatMap((trace, n) => (trace.legendgroup === button.value ? [n] : []));
      if (chosen.length) Plotly.restyle(plot, { visible }, chosen);
    }
  });
}

const drawn = new WeakSet();
const unfolded = () => [...document.querySelectorAll("figure")].filter((f) => !f.closest("details:not([open])"));

function draw(figure) {
  if (drawn.has(figure)) return;
  drawn.add(figure);
  const plots = [...figure.querySelectorAll(".plot")];
  for (const plot of plots) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    Plotly.newPlot(plot, data, layout, CONFIG);
  }
  zoomTogether(plots);
  for (const button of figure.querySelectorAll(".legend button")) hideOnClick(button, plots);
}

/* A folded figure is drawn only when it is opened, since a page may have hundreds of plots. */
async function drawAll() {
  for (const figure of unfolded()) {
    draw(figure);
    await new Promise((resume) => setTimeout(resume)); // lets the page paint and scroll meanwhile
  }
  document.body.dataset.drawn = "all";
}
addEventListener("toggle", drawAll, true);

/* Plotly cannot redraw while a page is laid out for paper, so its pictures are scaled instead. */
const pictures = () => document.querySelectorAll(".plot .main-svg");
addEventListener("beforeprint", () => {
  unfolded().forEach(draw);
  for (const svg of pictures()) {
    svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
  }
});
addEventListener("afterprint", () => pictures().forEach((svg) => svg.removeAttribute("viewBox")));

drawAll();
