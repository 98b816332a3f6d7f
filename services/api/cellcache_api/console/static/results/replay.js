// A replay's comparison of the policy with the other caching strategies.

import { element, themeColor } from "../core/dom.js";
import { count, day, fixed, moment, number, percent } from "../core/format.js";
import { capitalize, unitOf } from "../core/labels.js";
import { axis, chart, series } from "../parts/chart.js";
import { caption, card, columns, figures } from "../parts/layout.js";
import { warningList } from "../parts/states.js";
import { table } from "../parts/table.js";
import { finalView } from "./final.js";

const STRATEGIES = {
  policy: "Policy",
  local_popularity: "Local popularity",
  global_popularity: "Global popularity",
  lru: "LRU",
  lfu: "LFU",
  hindsight: "Hindsight",
};
const HINDSIGHT = "Hindsight knows each cell's requests to come, so no real cache can follow it.";

export function replayView(job, signal) {
  return finalView("replays", (report) => {
    const strategies = Object.entries(STRATEGIES).map(([key, name]) => ({
      key,
      name,
      ...report.outcomes[key],
    }));
    const known = new Set(job.warnings.map(({ message }) => message));
    return [
      headline(report, strategies),
      columns(
        hitBars(strategies, signal),
        overTime(report, strategies, signal) ?? byUser(strategies, signal),
      ),
      card("All figures", outcomeTable(report, strategies), caption(trafficNote(report))),
      warningList(report.warnings.filter(({ message }) => !known.has(message))),
    ];
  });
}

function headline(report, [policy, ...others]) {
  const rival = others
    .filter(({ key }) => key !== "hindsight")
    .reduce((best, strategy) => (strategy.hit_ratio > best.hit_ratio ? strategy : best));
  const lead = 100 * (policy.hit_ratio - rival.hit_ratio);
  const played = `${count(report.requests, "request")} of ${count(report.users, "user")}`;
  return [
    element(
      "p.lead",
      `Played ${played}, from ${day(report.split)} to ${day(report.last_request)}. `,
      `The policy served ${percent(policy.hit_ratio)} of them from a cache, `,
      `against ${percent(rival.hit_ratio)} for its best rival (${rival.name}).`,
    ),
    figures(
      ["Hit ratio", percent(policy.hit_ratio), "of requests served by a cache"],
      [
        "Over the best rival",
        `${lead < 0 ? "−" : "+"}${fixed(Math.abs(lead), 1)} points`,
        rival.name,
      ],
      [
        "Backhaul saved",
        percent(policy.net_backhaul_saved / report.traffic),
        `of all traffic, less the fills. ${rival.name} saved ${percent(rival.net_backhaul_saved / report.traffic)}`,
      ],
      ["New files", percent(report.unseen_share), "of requests, which no fill could foresee"],
    ),
  ];
}

function hitBars(strategies, signal) {
  const ranked = [...strategies].sort((one, other) => other.hit_ratio - one.hit_ratio);
  const color = ({ key }) => themeColor({ policy: "series-0", hindsight: "line" }[key] ?? "faint");
  const style = {
    backgroundColor: ranked.map(color),
    borderWidth: 0,
    borderRadius: 3,
    maxBarThickness: 26,
  };
  const { node } = chart({
    signal,
    type: "bar",
    indexAxis: "y",
    hasLegend: false,
    description: "The hit ratio of each caching strategy",
    labels: ranked.map((strategy) => [strategy.name, percent(strategy.hit_ratio)]),
    datasets: [
      series(
        0,
        "Hit ratio",
        ranked.map((strategy) => 100 * strategy.hit_ratio),
        style,
      ),
    ],
    scales: { x: axis("Hit ratio, %"), y: axis(null, { grid: { display: false } }) },
    events: [],
  });
  return card("Requests served from a cache", caption(HINDSIGHT), node);
}

function overTime({ periods }, strategies, signal) {
  if (periods.length < 2) return null;
  const style = { pointRadius: periods.length < 30 ? 3 : 0 };
  const { node } = chart({
    signal,
    description: "Each strategy's hit ratio between one fill and the next",
    labels: periods.map(({ start }) => day(start)),
    datasets: strategies.map((strategy, nth) =>
      series(
        nth,
        strategy.name,
        strategy.period_hit_ratios.map((share) => 100 * share),
        style,
      ),
    ),
    scales: { x: axis(null, { ticks: { maxTicksLimit: 4 } }), y: axis("Hit ratio, %") },
    interaction: { mode: "index", intersect: false },
    tooltip: { title: ([{ dataIndex }]) => `From ${moment(periods[dataIndex].start)}` },
  });
  return card(
    "From fill to fill",
    caption(`The caches were filled ${periods.length} times.`),
    node,
  );
}

function byUser(strategies, signal) {
  const curve = (strategy) =>
    strategy.user_hit_ratio_percentiles.map((share, x) => ({ x, y: 100 * share }));
  const { node } = chart({
    signal,
    description: "Users' own hit ratios, from the worst served to the best",
    datasets: strategies.map((strategy, nth) =>
      series(nth, strategy.name, curve(strategy), { pointRadius: 0 }),
    ),
    scales: { x: axis("Percentile of users", { type: "linear" }), y: axis("Hit ratio, %") },
    interaction: { mode: "index", intersect: false },
    tooltip: { title: ([{ raw }]) => `Percentile ${raw.x}` },
  });
  return card("User by user", caption("From the worst served to the best."), node);
}

function outcomeTable({ metric, has_sizes: hasSizes }, strategies) {
  const unit = unitOf(metric);
  const whole = (key) => (strategy) => number(Math.round(strategy[key]));
  const shown = [
    ["Caches filled by", (strategy) => strategy.name],
    ["Hit ratio", (strategy) => percent(strategy.hit_ratio), "number"],
    hasSizes && ["By size", (strategy) => percent(strategy.byte_hit_ratio), "number.desktop-only"],
    [
      "Median user's",
      (strategy) => percent(strategy.user_hit_ratio_percentiles[50]),
      "number.desktop-only",
    ],
    metric !== "hit" && [
      capitalize(unit.name),
      (strategy) => unit.text(strategy.utility),
      "number.desktop-only",
    ],
    ["Backhaul saved", whole("backhaul_saved"), "number.desktop-only"],
    ["Fill traffic", whole("fill_traffic"), "number.desktop-only"],
    ["Net saving", whole("net_backhaul_saved"), "number"],
  ];
  return table("Outcomes", shown, strategies, ({ key }) => (key === "policy" ? "main" : ""));
}

function trafficNote({ has_sizes: hasSizes, traffic }) {
  const unit = hasSizes ? "is in the catalog's unit" : "counts files";
  return `Traffic ${unit}. With no caches, the backhaul would have carried ${number(traffic)}.`;
}
