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
  const { placed } = policy;
  const { local_popularity: local, global_popularity: global } = policy.baselines;
  const against = (baseline) => [
    change(gainOver(placed, baseline)),
    `which gives ${unit.text(baseline.objective)}`,
  ];
  const isCutShort = !["optimal", "converged"].includes(policy.termination);
  const isProven = placed.gap !== null;
  const worst = `The worst user gets ${unit.text(placed.min_user_utility)}`;
  return [
    element(
      "p.lead",
      `${capitalize(describeObjective(objective))}${objective.fairness_weight % 1 ? "," : ""} is `,
      element("strong", unit.text(placed.objective)),
      `, against ${unit.text(local.objective)} if each site cached its own cell's most popular files. `,
      proof(placed),
      isCutShort && ` ${labelFor(TERMINATIONS, policy.termination)}`,
      probabilitiesNote(policy, unit),
    ),
    figures(
      [
        objective.fairness_weight ? "Objective" : `Mean ${unit.name}`,
        unit.text(placed.objective),
        worst,
      ],
      ["Over local popularity", ...against(local)],
      ["Over global popularity", ...against(global)],
      isProven
        ? ["Proven gap", gap(placed.gap), `No policy exceeds ${unit.text(policy.upper_bound)}`]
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

function probabilitiesDiffer({ objective, placed }, unit) {
  return unit.bare(placed.objective) !== unit.bare(objective);
}

function probabilitiesNote(policy, unit) {
  return (
    probabilitiesDiffer(policy, unit) &&
    ` These are the whole files that the sites load; the policy's probabilities give ${unit.text(policy.objective)}.`
  );
}

/** The figures of the whole files, and below them those of the probabilities if they differ. */
export function policyRows(name, policy, unit) {
  if (!policy.placed) return [[name, policy]];
  return [
    [name, policy.placed],
    probabilitiesDiffer(policy, unit) && ["Its probabilities", policy],
  ];
}

export function baselinesCard(policy) {
  const unit = unitOf(policy.metric);
  const { baselines } = policy;
  const rows = [
    ...policyRows("This policy", policy, unit),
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
      probabilitiesDiffer(policy, unit) &&
        "“Its probabilities” is what each user would get on average over many random draws of the contents.",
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
