// The results of evaluations and comparisons, which the API and the command line start.

import { element } from "../core/dom.js";
import { unitOf } from "../core/labels.js";
import { policyLink } from "../parts/buttons.js";
import { card, columns } from "../parts/layout.js";
import { describeMoves } from "../parts/lists.js";
import { distributionCard } from "../policy/distribution.js";
import { figuresTable, policyRows } from "../policy/summary.js";
import { finalView } from "./final.js";

export function evaluationView(_job, signal) {
  return finalView("evaluations", (result) => {
    const unit = unitOf(result.metric);
    const rows = policyRows("The policy", result, unit);
    return columns(card("Evaluation", figuresTable(rows, unit)), distributionCard(result, signal));
  });
}

export function comparisonView() {
  return finalView("comparisons", ({ before, after, objective, moves }) => {
    const unit = unitOf(objective.metric);
    const rows = [
      ...policyRows(["After: ", policyLink(after.policy_id)], after, unit),
      ...policyRows(["Before: ", policyLink(before.policy_id)], before, unit),
    ];
    const figures = figuresTable(rows, unit);
    return card("On the same demand", figures, element("p", describeMoves(moves)));
  });
}
