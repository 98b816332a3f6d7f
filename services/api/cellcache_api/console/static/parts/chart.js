// Charts in the console's colours. Each has a description, and a table or figures beside it.

import { element, themeColor } from "../core/dom.js";
import { number } from "../core/format.js";

const { Chart } = globalThis;
const MARKERS = ["circle", "rect", "triangle", "rectRot", "crossRot", "star", "cross"];

/** The nth dataset, styled. Markers differ too, for users who can't tell the colours apart. */
export function series(nth, label, data, options = {}) {
  const color = themeColor(`series-${nth % MARKERS.length}`);
  const pointStyle = MARKERS[nth % MARKERS.length];
  const style = { borderColor: color, backgroundColor: color, borderWidth: 2, pointStyle };
  return { label, data, ...style, ...options };
}

export function axis(title, options = {}) {
  return {
    title: { display: Boolean(title), text: title },
    grid: { color: themeColor("line"), tickLength: 0 },
    border: { display: false },
    ...options,
    ticks: { padding: 8, maxTicksLimit: 7, maxRotation: 0, ...options.ticks },
  };
}

/** `node` holds the chart, and `show(datasets)` draws other data in it. */
export function chart({ description, signal, type = "line", labels, datasets = [], ...options }) {
  signal.throwIfAborted();
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  Chart.defaults.color = themeColor("muted");
  const { tooltip, hasLegend = true, ...rest } = options;
  const canvas = element("canvas", { role: "img", "aria-label": description });
  const node = element("div.chart", canvas);
  const legend = { usePointStyle: true, boxWidth: 7, boxHeight: 7, padding: 14 };
  legend.sort = (one, other) => one.datasetIndex - other.datasetIndex;
  const instance = new Chart(canvas, {
    type,
    data: { labels, datasets },
    plugins: [{ id: "tags", afterDatasetsDraw: drawTags }],
    options: {
      animation: false,
      locale: "en-GB",
      maintainAspectRatio: false,
      layout: { padding: { top: 14 } },
      interaction: { mode: "nearest", intersect: false },
      plugins: {
        legend: { display: hasLegend, position: "bottom", labels: legend },
        tooltip: { callbacks: { label: nameAndValue, ...tooltip } },
      },
      ...rest,
    },
  });
  signal.addEventListener("abort", () => instance.destroy());
  function show(newDatasets) {
    instance.data.datasets = newDatasets;
    instance.update();
  }
  return { node, show };
}

function nameAndValue({ dataset, parsed }) {
  return `${dataset.label}: ${number(parsed.y, 5)}`;
}

/** Writes a point's `tag` above it, unless that would cover another. */
function drawTags(instance) {
  const { ctx: context } = instance;
  const taken = [];
  context.save();
  Object.assign(context, { fillStyle: themeColor("text"), textAlign: "center" });
  context.font = `12px ${Chart.defaults.font.family}`;
  for (const { index, data: marks } of instance.getSortedVisibleDatasetMetas()) {
    marks.forEach(({ x, y }, nth) => {
      const tag = instance.data.datasets[index].data[nth]?.tag;
      if (!tag || taken.some((at) => Math.abs(at.x - x) < 28 && Math.abs(at.y - y) < 14)) return;
      taken.push({ x, y });
      context.fillText(tag, x, y - 11);
    });
  }
  context.restore();
}
