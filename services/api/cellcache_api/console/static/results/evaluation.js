// The results of evaluations and comparisons, which the API and the command line start.

import { element } from "../core/dom.js";
import { unitOf } from "../core/labels.js";
import { policyLink } from "../parts/buttons.js";
import { card, columns } from "../parts/layout.js";
import { describeMoves } from "../parts/lists.js";
import { distributionCard } from "../policy/distribution.js";
import { figuresTable } from "../policy/summary.js";
import { finalView } from "./final.js";

export function evaluationView(_job, signal) {
  return finalView("evaluations", (result) => {
    const unit = unitOf(result.metric);
    const rows = [["The policy", result], result.placed && ["Its contents", result.placed]];
    return columns(card("Evaluation", figuresTable(rows, unit)), distributionCard(result, signal));
  });
}

export function comparisonView() {
  return finalView("comparisons", ({ before, after, objective, moves }) => {
    const rows = [
      [["After: ", policyLink(after.policy_id)], after],
      [["Before: ", policyLink(before.policy_id)], before],
    ];
    const figures = figuresTable(rows, unitOf(objective.metric));
    return card("On the same demand", figures, element("p", describeMoves(moves)));
  });
}
