// The lists of jobs, and of the sweeps and replays among them.

import { withQuery } from "../core/api.js";
import { capitalize } from "../core/labels.js";
import { session } from "../core/session.js";
import { linkButton } from "../parts/buttons.js";
import { pageHead, tabs } from "../parts/layout.js";
import { jobTable } from "../parts/lists.js";
import { emptyState } from "../parts/states.js";
import { pagedList } from "../parts/table.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const STUDIES = {
  sweep: {
    kind: "study",
    purpose:
      "A sweep solves one problem at several fairness weights or cache sizes, or by several " +
      "methods, and draws the trade-off.",
  },
  replay: {
    kind: "replay",
    purpose:
      "A replay learns from the first part of your log, and plays the rest against the policy, " +
      "LRU and other caches. It says whether planning gains.",
  },
};

export async function jobsPage({ query, signal }) {
  const status = query.get("status");
  const start = () => session.mayWrite && linkButton("New job", "#/new", "primary");
  const empty = () =>
    status
      ? emptyState(`No job is ${status}`, "Others may be.", linkButton("Show all", "#/jobs"))
      : emptyState("No jobs yet", "A job works out what each site should cache.", start());
  const tab = (each) => [
    capitalize(each ?? "all"),
    withQuery("#/jobs", { status: each }),
    each === status,
  ];
  return [
    pageHead("Jobs", null, start()),
    tabs("Status", [null, ...STATUSES].map(tab)),
    await pagedList({ path: "v1/jobs", filter: { status }, query, signal, draw: jobTable, empty }),
  ];
}

export async function studiesPage({ query, signal }) {
  const shown = query.get("show") === "replay" ? "replay" : "sweep";
  const { kind, purpose } = STUDIES[shown];
  const start = () => session.mayWrite && linkButton(`New ${shown}`, `#/new/${shown}`, "primary");
  const empty = () => emptyState(`No ${shown}s yet`, purpose, start());
  const tab = (each) => [`${capitalize(each)}s`, `#/studies?show=${each}`, each === shown];
  return [
    pageHead("Studies", "What fairness costs, and what a policy would have saved.", start()),
    tabs("Kind of study", Object.keys(STUDIES).map(tab)),
    await pagedList({ path: "v1/jobs", filter: { kind }, query, signal, draw: jobTable, empty }),
  ];
}
