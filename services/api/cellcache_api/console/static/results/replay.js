// A replay's comparison of the policy with the other caching strategies.

import { element, themeColor } from "../core/dom.js";
import { count, day, fileSize, fixed, moment, NO_VALUE, number, percent } from "../core/format.js";
import { capitalize, EVICTIONS, unitOf } from "../core/labels.js";
import { axis, chart, series } from "../parts/chart.js";
import { caption, card, columns, figures } from "../parts/layout.js";
import { warningList } from "../parts/states.js";
import { table } from "../parts/table.js";
import { finalView } from "./final.js";

const STRATEGIES = {
  policy: "Policy",
  ...EVICTIONS,
  lfu: "LFU",
  local_popularity: "Local popularity",
  global_popularity: "Global popularity",
  hindsight: "Hindsight",
};
const ON_CURVE = ["policy", "lru", "s3fifo", "gdsf"];
const HINDSIGHT = "Hindsight knows each cell's requests to come, so no real cache can follow it.";

export function replayView(job, signal) {
  return finalView("replays", (report) => {
    const strategies = Object.entries(STRATEGIES)
      .filter(([key]) => report.outcomes[key])
      .map(([key, name]) => ({ key, name, ...report.outcomes[key] }));
    const drawn = strategies.filter(({ key }) => ON_CURVE.includes(key) || key === "hindsight");
    const known = new Set(job.warnings.map(({ message }) => message));
    return [
      headline(report, strategies),
      columns(
        hitBars(strategies, signal),
        overTime(report, drawn, signal) ?? byUser(drawn, signal),
      ),
      card("All figures", outcomeTable(report, strategies), caption(trafficNote(report))),
      bySize(report, signal),
      warningList(report.warnings.filter(({ message }) => !known.has(message))),
    ];
  });
}

/** A report of an earlier release has no verdict, priced traffic or gains. */
function headline(report, strategies) {
  const [policy] = strategies;
  const own = strategies.find(({ key }) => key === report.eviction);
  const played = `${count(report.requests, "request")} of ${count(report.users, "user")}`;
  const netSaving = (strategy) => percent(strategy.net_backhaul_saved / report.traffic);
  return [
    element(
      "p.lead",
      `Played ${played}, from ${day(report.split)} to ${day(report.last_request)}. `,
      `The policy ${report.has_reactive_tier ? "planned beside" : "replaced"} ${own.name}. `,
      report.verdict && element("strong", report.verdict.text),
    ),
    figures(
      policy.gain && [
        `Gain on ${own.name}`,
        `${points(policy.gain.estimate)} points`,
        `of priced traffic${policy.gain.low === null ? "" : `, ${interval(policy.gain)}`}`,
      ],
      ["Hit ratio", percent(policy.hit_ratio), `${own.name} served ${percent(own.hit_ratio)}`],
      [
        "Backhaul saved",
        netSaving(policy),
        `of all traffic, less the fills. ${own.name} saved ${netSaving(own)}`,
      ],
      ["New files", percent(report.unseen_share), "of requests, which no fill could foresee"],
    ),
  ];
}

function points(share) {
  return `${share <= -0.0005 ? "−" : "+"}${fixed(Math.abs(100 * share), 1)}`;
}

function interval({ low, high }) {
  return low === null ? NO_VALUE : `${points(low)} to ${points(high)}`;
}

function bySize({ curve }, signal) {
  if (curve.length === 0) return null;
  const priced = (key) => curve.map((point) => point[key]);
  const { node } = chart({
    signal,
    description: "The priced traffic of the policy and of each eviction rule, by cache size",
    labels: curve.map(({ scale }) => `${number(scale)}×`),
    datasets: ON_CURVE.map((key, nth) =>
      series(nth, STRATEGIES[key], priced(key), { spanGaps: true, pointRadius: 4 }),
    ),
    scales: { x: axis("Cache size, as a multiple of yours"), y: axis("Priced traffic") },
    interaction: { mode: "index", intersect: false },
  });
  return card("Smaller and larger caches", caption("Lower is better."), node);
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
    labels: ranked.map((strategy) => `${strategy.name}, ${percent(strategy.hit_ratio)}`),
    datasets: [
      series(
        0,
        "Hit ratio",
        ranked.map((strategy) => 100 * strategy.hit_ratio),
        style,
      ),
    ],
    scales: {
      x: axis("Hit ratio, %"),
      y: axis(null, { grid: { display: false }, ticks: { autoSkip: false } }),
    },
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

function traffic(report, amount) {
  if (report.size_unit !== "bytes") return number(Math.round(amount));
  return `${amount < 0 ? "−" : ""}${fileSize(Math.abs(amount))}`;
}

function outcomeTable(report, strategies) {
  const { metric, has_sizes: hasSizes, verdict, eviction } = report;
  const unit = unitOf(metric);
  const whole = (key) => (strategy) => traffic(report, strategy[key]);
  const ofGain = (text) => (strategy) =>
    strategy.key === eviction ? NO_VALUE : text(strategy.gain);
  const shown = [
    ["Caches filled by", (strategy) => strategy.name],
    ["Hit ratio", (strategy) => percent(strategy.hit_ratio), "number"],
    hasSizes && ["By size", (strategy) => percent(strategy.byte_hit_ratio), "number.desktop-only"],
    [
      "Median user's",
      (strategy) => percent(strategy.user_hit_ratio_percentiles[50]),
      "number.desktop-only",
    ],
    !["hit", "bytes"].includes(metric) && [
      capitalize(unit.name),
      (strategy) => unit.text(strategy.utility),
      "number.desktop-only",
    ],
    ["Backhaul saved", whole("backhaul_saved"), "number.desktop-only"],
    ["Fill traffic", whole("fill_traffic"), "number.desktop-only"],
    ["Net saving", whole("net_backhaul_saved"), verdict ? "number.desktop-only" : "number"],
    verdict && ["Priced traffic", (strategy) => fixed(strategy.priced_traffic, 3), "number"],
    verdict && ["Gain, points", ofGain(({ estimate }) => points(estimate)), "number"],
    verdict && ["95% interval", ofGain(interval), "number.desktop-only"],
  ];
  return table("Outcomes", shown, strategies, ({ key }) => (key === "policy" ? "main" : ""));
}

function trafficNote(report) {
  const unit = report.has_sizes ? "is in the catalog's unit" : "counts files";
  const counted = report.metric === "hit" ? "requests" : "traffic";
  return [
    report.size_unit !== "bytes" && `Traffic ${unit}. `,
    `With no caches, the backhaul would have carried ${traffic(report, report.traffic)}. `,
    report.verdict &&
      `Priced traffic is the share of ${counted} missed, plus ${number(report.fill_price)} × the fill.`,
  ];
}
