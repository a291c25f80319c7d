"use strict";

const parts = JSON.parse(document.getElementById("data").textContent);

function drawReport() {
  parts.forEach(({ figures, plots, series, span, blocks }, n) => {
    const grid = document.getElementById(`figures-${n}`);
    for (const figure of [...figures, ...plots.map((plot) => plotFigure(plot, series, span, blocks))]) {
      const card = showFigure(grid, figure, "Too little data");
      card.hidden = figure.kind === "plot" && card.dataset.drawn === "false";
    }
  });
}

drawReport();
window.onresize = drawReport;
