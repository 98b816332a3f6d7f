// How jobs, policies, runs and rollouts look wherever they are listed.

import { element } from "../core/dom.js";
import { NOTHING, change, count, duration, gap, number, percent } from "../core/format.js";
import { DECISIONS, JOB_KINDS, METHODS, STAGES } from "../core/labels.js";
import { gainOver, hasEnded, unitOf, wordsFor } from "../core/labels.js";
import { badge, jobLink, networkLink, policyLink } from "./buttons.js";
import { statusBadge, timeAgo, versionName } from "./buttons.js";
import { table } from "./table.js";

export const SITE_STATES = {
  done: "done",
  differs: "holding other files",
  pending: "pending",
  unreported: "never reported",
  out_of_service: "out of service",
};

export function jobTable(jobs) {
  const columns = [
    ["Job", (job) => jobLink(job.id, job.kind)],
    ["Kind", (job) => wordsFor(JOB_KINDS, job.kind), "words"],
    ["Status", (job) => statusBadge(job.status)],
    ["Network", (job) => versionName(job.network, networkLink), "name.spare"],
    ["Outcome", outcomeOf, "name.spare"],
    ["Sent", (job) => timeAgo(job.created_at), "words"],
    ["Took", (job) => (job.started_at && hasEnded(job) ? runTime(job) : NOTHING), "number.spare"],
  ];
  return table("Jobs", columns, jobs);
}

export function runTime(job) {
  const end = job.finished_at ? new Date(job.finished_at) : Date.now();
  return duration(Math.max(0, end - new Date(job.started_at)) / 1000);
}

export function stageOf({ status, progress: { stage, fraction }, cancel_requested: isStopping }) {
  if (isStopping) return "Stopping";
  const words = wordsFor(STAGES, status === "queued" ? status : stage);
  return fraction === null ? words : `${words}, ${percent(fraction, 0)}`;
}

function outcomeOf(job) {
  if (job.policy_id) return ["Policy ", policyLink(job.policy_id)];
  return hasEnded(job) ? (job.error?.message ?? NOTHING) : stageOf(job);
}

export function policyTable(policies, activeIds) {
  const isActive = (policy) => activeIds.has(policy.id) && [" ", badge("Active", "good")];
  const gain = (policy) => change(gainOver(policy, policy.baselines.local_popularity));
  const columns = [
    ["Policy", (policy) => [policyLink(policy.id), isActive(policy)], "words"],
    ["Network", (policy) => versionName(policy.network, networkLink), "name"],
    ["Method", (policy) => wordsFor(METHODS, policy.method), "spare"],
    [
      "Fairness weight",
      (policy) => number(policy.settings.objective.fairness_weight),
      "number.spare",
    ],
    ["Objective", (policy) => unitOf(policy.metric).text(policy.objective), "number"],
    ["Over local popularity", gain, "number.spare"],
    ["Proven gap", (policy) => gap(policy.gap), "number.spare"],
    ["Made", (policy) => timeAgo(policy.created_at), "spare"],
  ];
  return table("Policies", columns, policies);
}

export function runBadge({ status, result }) {
  if (!result) return statusBadge(status);
  return badge(wordsFor(DECISIONS, result.decision), result.decision === "activated" ? "good" : "");
}

export function runReason(run) {
  return run.result?.reason ?? run.error?.message;
}

export function movesInWords({ changed_site_count: sites, fetch_count, fetch_size, evict_count }) {
  if (!sites) return "No site changes its contents.";
  const size = fetch_size === fetch_count ? "" : ` (${number(fetch_size)} in the catalog's unit)`;
  const fetches = `${count(fetch_count, "file")} to fetch${size}`;
  return `${fetches} and ${number(evict_count)} to evict, at ${count(sites, "site")}.`;
}

/** How far the sites have come: [headline, note]. */
export function rolloutInWords(counts) {
  const { done, out_of_service: idle } = counts;
  const total = Object.values(counts).reduce((sum, each) => sum + each) - idle;
  const others = Object.entries(counts)
    .filter(([state, sites]) => sites && state !== "done")
    .map(([state, sites]) => `${number(sites)} ${SITE_STATES[state] ?? state}`);
  const bar = element("progress", { value: done, max: total || 1, "aria-label": "Sites done" });
  return [`${number(done)} of ${count(total, "site")} done`, [bar, others.join(", ")]];
}
