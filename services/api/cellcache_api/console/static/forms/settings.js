// The fields of a problem's settings, which jobs, sweeps, replays and schedules share.

import { isAmount } from "../core/format.js";
import { capitalize, EVICTIONS, METHODS, METRICS } from "../core/labels.js";
import { card, disclosure } from "../parts/layout.js";
import { fieldGrid, fileField, jsonField, numberField, selectField, textField } from "./fields.js";

const REACTIVE_FILL_PRICE = 0.1;
const METRIC_OPTIONS = Object.entries(METRICS).map(([metric, { name, unit }]) => [
  metric,
  unit === "%" ? capitalize(name) : `${capitalize(name)}, in ${unit}`,
]);

/** `given` are settings to start from. `omitted` names the fields that the form has no use for. */
export function settingsCard(given = {}, omitted = []) {
  const { objective = {}, solver = {}, constraints = {}, reactive } = given;
  const budget = constraints.fill_budget;
  const cacheSize = textField("cache_size", "Cache size", {
    value: given.cache_size,
    hint: "Such as 50 GB. A plain number counts files, or the catalog's own unit.",
  });
  const eviction = selectField(
    "reactive.eviction",
    "Reactive cache",
    [["", "None: plan the whole cache"], ...Object.entries(EVICTIONS)],
    {
      value: reactive?.eviction,
      hint: "The rule by which sites also cache what users request. It needs a log.",
    },
  );
  const pinnedShare = numberField("reactive.pinned_share", "Share that may be pinned", {
    value: reactive?.pinned_share === "auto" ? null : reactive?.pinned_share,
    hint: "0 to 1. By default, a back-test chooses it.",
  });
  function showPinnedShare() {
    pinnedShare.node.hidden = !eviction.value();
  }
  eviction.control.addEventListener("change", showPinnedShare);
  showPinnedShare();
  // A default is left blank, so that it follows the choice of a reactive cache.
  const isDefaultPrice = objective.fill_price === (reactive ? REACTIVE_FILL_PRICE : 0);
  const kept = (fields) => fields.filter(({ name }) => !omitted.includes(name));
  const main = kept([
    cacheSize,
    selectField(
      "objective.metric",
      "Maximise",
      [["", "The network's default"], ...METRIC_OPTIONS],
      {
        value: objective.metric,
        hint: "By default the rate, or the hit ratio for reactive caches or without positions.",
      },
    ),
    numberField("objective.fairness_weight", "Fairness weight", {
      value: objective.fairness_weight,
      placeholder: 0,
      hint: "0 is best on average, and 1 for the worst served user.",
    }),
    eviction,
    pinnedShare,
  ]);
  const more = kept([
    selectField("solver.method", "Method", Object.entries(METHODS), { value: solver.method }),
    numberField("solver.time_limit_s", "Time limit, s", {
      value: solver.time_limit_s,
      placeholder: 600,
    }),
    numberField("solver.gap", "Gap to stop at", {
      value: solver.gap,
      placeholder: 0.001,
      hint: "0.001 is 0.1%.",
    }),
    numberField("objective.fairness_tail", "Share of users that count as worst", {
      value: objective.fairness_tail,
      placeholder: 0,
      hint: "0 means the single worst user.",
    }),
    numberField("objective.fill_price", "Price on fill", {
      value: isDefaultPrice ? null : objective.fill_price,
      hint: `A miss costs 1. By default ${REACTIVE_FILL_PRICE} with a reactive cache, or else 0.`,
    }),
    textField("constraints.fill_budget", "Fill budget", {
      value: isAmount(budget) ? budget : null,
      hint: "The most that a site may fetch, in the unit of the cache size.",
    }),
    fileField("pinned", "Pinned files", {
      hint: "Columns: site and file. A site of * means every site.",
    }),
    fileField("banned", "Banned files", { hint: "Columns: site and file." }),
    jsonField("More of the problem, as JSON", { solver: { seed: 7 } }),
  ]);
  const node = card("Goal", fieldGrid(main), disclosure("Solver and constraints", fieldGrid(more)));
  return { node, fields: [...main, ...more], cacheSize, eviction };
}
