// A policy's objective compared with the baselines, as a sentence, figures and a table.

import { element } from "../core/dom.js";
import { change, gap } from "../core/format.js";
import {
  capitalize,
  describeObjective,
  gainOver,
  labelFor,
  TERMINATIONS,
  unitOf,
} from "../core/labels.js";
import { caption, card, figures } from "../parts/layout.js";
import { table } from "../parts/table.js";

const ROUNDING = 1e-9;

export function verdict(policy) {
  const unit = unitOf(policy.metric);
  const { objective } = policy.settings;
  const { local_popularity: local, global_popularity: global } = policy.baselines;
  const against = (baseline) => [
    change(gainOver(policy, baseline)),
    `which gives ${unit.text(baseline.objective)}`,
  ];
  const isCutShort = !["optimal", "converged"].includes(policy.termination);
  const isProven = policy.gap !== null;
  const worst = `The worst user gets ${unit.text(policy.min_user_utility)}`;
  return [
    element(
      "p.lead",
      `${capitalize(describeObjective(objective))}${objective.fairness_weight % 1 ? "," : ""} is `,
      element("strong", unit.text(policy.objective)),
      `, against ${unit.text(local.objective)} if each site cached its own cell's most popular files. `,
      proof(policy),
      isCutShort && ` ${labelFor(TERMINATIONS, policy.termination)}`,
      placementNote(policy, unit),
    ),
    figures(
      [
        objective.fairness_weight ? "Objective" : `Mean ${unit.name}`,
        unit.text(policy.objective),
        worst,
      ],
      ["Over local popularity", ...against(local)],
      ["Over global popularity", ...against(global)],
      isProven
        ? ["Proven gap", gap(policy.gap), `No policy exceeds ${unit.text(policy.upper_bound)}`]
        : ["Proven gap", "None", "This method gives no bound"],
    ),
  ];
}

function proof({ gap: share }) {
  if (share === null) return "Its method proves no bound; the method Auto does.";
  return share < ROUNDING
    ? "It is proven to be the best possible."
    : `It is proven to be within ${gap(share)} of the best possible.`;
}

/** The objective is an expectation over random placements, but the sites load only one sample. */
function placementNote({ objective, placed }, unit) {
  const isWorse = placed.objective < 0.99 * objective;
  return (
    isWorse &&
    `  This is a mean over random draws of the contents; the draw to be loaded gives ${unit.text(placed.objective)}.`
  );
}

export function baselinesCard(policy) {
  const unit = unitOf(policy.metric);
  const { baselines, placed } = policy;
  const isDrawn = unit.bare(placed.objective) !== unit.bare(policy.objective);
  const rows = [
    ["This policy", policy],
    isDrawn && ["As placed", placed],
    ["Local popularity", baselines.local_popularity],
    ["Global popularity", baselines.global_popularity],
    ["No cache", baselines.no_cache],
  ];
  return card(
    policy.reactive ? "The pinned tier beside the baselines" : "Beside the baselines",
    figuresTable(rows, unit),
    caption(
      "With local popularity each site caches what its own cell asks for most; with global " +
        "popularity all cache the same files. ",
      isDrawn && "“As placed” is the one draw from the policy's probabilities that the sites load.",
    ),
  );
}

/** Rows of [name, figures], the first of them in bold. */
export function figuresTable(rows, unit) {
  const given = rows.filter(Boolean);
  const column = (heading, key) => [heading, ([, values]) => unit.bare(values[key]), "number"];
  const columns = [
    [unit.label, ([name]) => name],
    column("Objective", "objective"),
    column("Mean", "network_utility"),
    column("Worst user", "min_user_utility"),
  ];
  return table(unit.label, columns, given, (row) => (row === given[0] ? "main" : ""));
}
