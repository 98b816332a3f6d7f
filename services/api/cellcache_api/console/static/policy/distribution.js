// The cumulative distribution of the users' utility.

import { number } from "../core/format.js";
import { unitOf } from "../core/labels.js";
import { axis, chart, series } from "../parts/chart.js";
import { caption, card } from "../parts/layout.js";

export function distributionCard(result, signal) {
  const { metric, reactive } = result;
  const percentiles = result.placed_user_utility_percentiles ?? result.user_utility_percentiles;
  const unit = unitOf(metric);
  const points = percentiles.map((utility, rank) => ({ x: unit.scale(utility), y: rank }));
  const curve = series(0, "Users", points, { pointRadius: 0, fill: true, clip: false });
  const { node } = chart({
    signal,
    hasLegend: false,
    description: `The share of users at or below each ${unit.name}`,
    datasets: [{ ...curve, backgroundColor: `${curve.borderColor}1f` }],
    scales: {
      x: axis(unit.label, { type: "linear", beginAtZero: true }),
      y: axis("Users at or below, %", { min: 0, max: 100, ticks: { stepSize: 25 } }),
    },
    tooltip: {
      title: () => "",
      label: ({ raw }) => `${raw.y}% of users get ${number(raw.x, 3)} ${unit.symbol} or less`,
    },
  });
  node.classList.add("low");
  const at = (rank) => unit.text(percentiles[rank]);
  const words = `Half of the users get at least ${at(50)}, and nine in ten at least ${at(10)}.`;
  return card(`How users fare${reactive ? " from pinned files" : ""}`, caption(words), node);
}
