// A plan beside reactive caches: how it divides them, and how it did in its back-test.

import { element } from "../core/dom.js";
import { count, day, fileSize, number, percent } from "../core/format.js";
import { EVICTIONS, labelFor } from "../core/labels.js";
import { figures } from "../parts/layout.js";

export function reactiveVerdict({ reactive: plan, settings }) {
  const { back_test: test, pinned_share: share } = plan;
  const rule = labelFor(EVICTIONS, plan.eviction);
  const versus = (key) => [
    percent(test[key]),
    `${percent(test[`reactive_only_${key}`])} with ${rule} alone`,
  ];
  const outcome = test
    ? [
        `In a back-test on ${count(test.nights, "night")} from ${day(test.held_out_from)}, `,
        "priced traffic was ",
        element("strong", percent(test.priced_traffic)),
        `, against ${percent(test.reactive_only_priced_traffic)} with ${rule} alone. That is the `,
        `share that missed, plus ${number(settings.objective.fill_price)} times the share fetched `,
        "at night, so lower is better.",
      ]
    : "The log is too short for a back-test.";
  return [
    element("p.lead", `This plan works beside ${rule}. `, outcome),
    figures(
      test && ["Hit ratio in the back-test", ...versus("hit_ratio")],
      ["Pinned", sizeOf(plan, "pinned"), share > 0 && `Up to ${percent(share, 0)} of each cache`],
      ["Prefill", sizeOf(plan, "prefill"), "Includes files that are only refreshed"],
      ["To fetch", sizeOf(plan, "fill"), "For both tiers, over all sites"],
    ),
  ];
}

/** The plan in a few words, for a list. */
export function describePlan({ back_test: test, eviction }) {
  const rule = labelFor(EVICTIONS, eviction);
  if (!test) return `Beside ${rule}`;
  const alone = percent(test.reactive_only_priced_traffic);
  return `Priced traffic ${percent(test.priced_traffic)}, against ${alone} with ${rule} alone`;
}

/** `part` is `pinned`, `prefill` or `fill`. */
export function sizeOf(plan, part) {
  const size = plan[`${part}_size`];
  if (plan.size_unit === "bytes") return fileSize(size);
  return plan.size_unit === "files" ? count(size, "file") : number(size);
}
