// A sweep's trade-off curve and its table, which fill as its points end.

import { get, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { change, fileSize, gap, number, shortId } from "../core/format.js";
import { labelFor, METHODS, unitOf } from "../core/labels.js";
import { downloadButton, policyLink, statusBadge } from "../parts/buttons.js";
import { axis, chart, series } from "../parts/chart.js";
import { caption, card } from "../parts/layout.js";
import { redrawOnChange } from "../parts/live.js";
import { notice } from "../parts/states.js";
import { table } from "../parts/table.js";

const CUT_SHORT =
  "Some points stopped at the time limit. Where the proven gap is wide, a longer one may move them.";
const NAMES = {
  method: (row) => labelFor(METHODS, row.method),
  cache_size: (row) => `cache size ${sizeFormat(row)(row.cache_size)}`,
  fairness_weight: (row) => `fairness weight ${number(row.fairness_weight)}`,
};

export function sweepView({ id, settings }, signal) {
  const path = url`v1/studies/${id}`;
  const unit = unitOf(settings.objective.metric);
  const node = element("div.stack");
  const csv = () => downloadButton("Table (CSV)", `${path}?format=csv`, `sweep-${shortId(id)}.csv`);
  let drawing = new AbortController();
  const show = redrawOnChange(node, ({ rows }) => {
    drawing.abort();
    drawing = new AbortController();
    const isCut = rows.some((row) => row.termination === "time_limit");
    return [
      rows.some(isSolved) && sweepChart(rows, unit, AbortSignal.any([signal, drawing.signal])),
      isCut && notice("warn", CUT_SHORT),
      card("Points", pointTable(rows, unit), element("div.actions", csv())),
    ];
  });
  return { node, show, load: () => get(path) };
}

function isSolved(row) {
  return row.placed_objective !== null;
}

function sizeFormat(row) {
  return (size) => (row.cache_size_unit ? fileSize(size) : number(size));
}

function varies(rows, key) {
  return rows.some((row) => row[key] !== rows[0][key]);
}

function sweepChart(rows, unit, signal) {
  if (varies(rows, "fairness_weight")) return fairnessCurve(rows, unit, signal);
  return varies(rows, "cache_size")
    ? sizeCurve(rows, unit, signal)
    : methodBars(rows, unit, signal);
}

/** A line through the rows that differ only in `key`, for each setting of the other keys. */
function lines(rows, key, position) {
  const others = Object.keys(NAMES).filter((each) => each !== key && varies(rows, each));
  const nameOf = (row) =>
    ["method", ...others.filter((each) => each !== "method")]
      .map((each) => NAMES[each](row))
      .join(", ");
  const solved = rows.filter(isSolved).sort((one, other) => one[key] - other[key]);
  return [...new Set(rows.map(nameOf))].map((name, nth) => {
    const points = solved.filter((row) => nameOf(row) === name);
    const data = points.map((row) => ({ ...position(row, nth), note: NAMES[key](row) }));

    return series(nth, name, data, {
      pointRadius: 5,
      pointHoverRadius: 7,
      clip: false,
      order: -nth,
    });
  });
}

function fairnessCurve(rows, unit, signal) {
  const position = (row, line) => ({
    tag: line === 0 && number(row.fairness_weight),
    x: unit.scale(row.placed_network_utility),
    y: unit.scale(row.placed_min_user_utility),
  });
  const { node } = chart({
    signal,
    description: "The worst user's utility against the mean, at each fairness weight",
    datasets: lines(rows, "fairness_weight", position),
    scales: {
      x: axis(`Mean ${unit.name}, ${unit.symbol}`, { type: "linear" }),
      y: axis(`Worst user's, ${unit.symbol}`),
    },
    tooltip: {
      title: ([{ dataset, raw }]) => `${dataset.label}, ${raw.note}`,
      label: ({ raw }) => `Mean ${number(raw.x)}, worst user ${number(raw.y)} ${unit.symbol}`,
    },
  });
  const reading =
    "Each point is a policy's placed files, marked with its fairness weight. Up is fairer; right is better on average. ";
  return card("What fairness costs", caption(reading, priceOfFairness(rows, unit)), node);
}

function priceOfFairness(rows, unit) {
  const [{ method, cache_size: size }] = rows;
  const line = rows
    .filter((row) => isSolved(row) && row.method === method && row.cache_size === size)
    .sort((one, other) => one.fairness_weight - other.fairness_weight);
  if (line.length < 2) return null;
  const [low, high] = [line[0], line.at(-1)];
  const shift = (key) => `from ${unit.text(low[key])} to ${unit.text(high[key])}`;
  const which =
    NAMES.method(low) + (varies(rows, "cache_size") ? ` at ${NAMES.cache_size(low)}` : "");
  return (
    `With ${which}, raising the weight from ${low.fairness_weight} to ${high.fairness_weight} takes ` +
    `the worst user ${shift("placed_min_user_utility")}, and the mean ${shift("placed_network_utility")}.`
  );
}

function sizeCurve(rows, unit, signal) {
  const { node } = chart({
    signal,
    description: "The objective against the size of the caches",
    datasets: lines(rows, "cache_size", (row) => ({
      x: row.cache_size,
      y: unit.scale(row.placed_objective),
    })),
    scales: {
      x: axis("Cache size", { type: "linear", ticks: { callback: sizeFormat(rows[0]) } }),
      y: axis(unit.label, { beginAtZero: true }),
    },
    tooltip: { title: ([{ raw }]) => `At ${raw.note}` },
  });
  return card("What a larger cache buys", node);
}

function methodBars(rows, unit, signal) {
  const bars = (nth, label, key) =>
    series(
      nth,
      label,
      rows.map((row) => unit.scale(row[key])),
      { maxBarThickness: 18, borderWidth: 0 },
    );
  const { node } = chart({
    signal,
    type: "bar",
    indexAxis: "y",
    description: "The mean and the worst user's utility, by method",
    labels: rows.map(NAMES.method),
    datasets: [
      bars(0, "Mean", "placed_network_utility"),
      bars(1, "Worst user", "placed_min_user_utility"),
    ],
    scales: { x: axis(unit.label), y: axis(null, { grid: { display: false } }) },
    tooltip: { label: ({ dataset, raw }) => `${dataset.label}: ${number(raw)} ${unit.symbol}` },
  });
  return card("The methods side by side", node);
}

function pointTable(rows, unit) {
  const outcome = ({ policy_id: policy, job_id: job, status }) => {
    if (policy) return policyLink(policy);
    return job
      ? element("a", { href: url`#/jobs/${job}` }, statusBadge(status))
      : statusBadge(status);
  };
  const columns = [
    ["Policy", outcome],
    ["Method", NAMES.method, varies(rows, "method") ? "wrap" : "desktop-only"],
    [
      "Cache size",
      (row) => sizeFormat(row)(row.cache_size),
      varies(rows, "cache_size") ? "number" : "number.desktop-only",
    ],
    ["Fairness weight", (row) => number(row.fairness_weight), "number"],
    [
      unit.symbol === "%" ? "Mean" : `Mean, ${unit.symbol}`,
      (row) => unit.bare(row.placed_network_utility),
      "number",
    ],
    ["Worst user", (row) => unit.bare(row.placed_min_user_utility), "number"],
    ["Objective", (row) => unit.bare(row.placed_objective), "number.desktop-only"],
    ["Of probabilities", (row) => unit.bare(row.objective), "number.desktop-only"],
    [
      "Over local popularity",
      (row) => change(row.placed_gain_over_local_popularity),
      "number.desktop-only",
    ],
    ["Proven gap", (row) => gap(row.placed_gap), "number.desktop-only"],
  ];
  return table("Points", columns, rows);
}
