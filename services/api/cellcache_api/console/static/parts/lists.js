// How jobs, policies, runs and rollouts look wherever they are listed.

import { element } from "../core/dom.js";
import { change, count, duration, gap, NO_VALUE, number, percent } from "../core/format.js";
import {
  DECISIONS,
  EVICTIONS,
  gainOver,
  hasEnded,
  JOB_KINDS,
  labelFor,
  METHODS,
  STAGES,
  unitOf,
} from "../core/labels.js";
import {
  badge,
  jobLink,
  networkLink,
  policyLink,
  statusBadge,
  timeAgo,
  versionName,
} from "./buttons.js";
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
    ["Kind", (job) => labelFor(JOB_KINDS, job.kind), "wrap"],
    ["Status", (job) => statusBadge(job.status)],
    ["Network", (job) => versionName(job.network, networkLink), "name.desktop-only"],
    ["Outcome", outcomeOf, "name.desktop-only"],
    ["Sent", (job) => timeAgo(job.created_at), "wrap"],
    [
      "Took",
      (job) => (job.started_at && hasEnded(job) ? runTime(job) : NO_VALUE),
      "number.desktop-only",
    ],
  ];
  return table("Jobs", columns, jobs);
}

export function runTime(job) {
  const end = job.finished_at ? new Date(job.finished_at) : Date.now();
  return duration(Math.max(0, end - new Date(job.started_at)) / 1000);
}

export function stageOf({ status, progress: { stage, fraction }, cancel_requested: isStopping }) {
  if (isStopping) return "Stopping";
  const words = labelFor(STAGES, status === "queued" ? status : stage);
  return fraction === null ? words : `${words}, ${percent(fraction, 0)}`;
}

function outcomeOf(job) {
  if (job.policy_id) return ["Policy ", policyLink(job.policy_id)];
  return hasEnded(job) ? (job.error?.message ?? NO_VALUE) : stageOf(job);
}

export function policyTable(policies, activeIds) {
  const isActive = (policy) => activeIds.has(policy.id) && [" ", badge("Active", "good")];
  const gain = (policy) => change(gainOver(policy.placed, policy.baselines.local_popularity));
  // Beside a reactive cache these figures cover only the pinned tier, which may be empty.
  const ofWholeCache = (figure) => (policy) => (policy.reactive ? NO_VALUE : figure(policy));
  const objective = (policy) => unitOf(policy.metric).text(policy.placed.objective);
  const method = ({ method, reactive }) => [
    labelFor(METHODS, method),
    reactive && `, beside ${labelFor(EVICTIONS, reactive.eviction)}`,
  ];
  const columns = [
    ["Policy", (policy) => [policyLink(policy.id), isActive(policy)], "wrap"],
    ["Network", (policy) => versionName(policy.network, networkLink), "name"],
    ["Method", method, "desktop-only"],
    [
      "Fairness weight",
      (policy) => number(policy.settings.objective.fairness_weight),
      "number.desktop-only",
    ],
    ["Objective", ofWholeCache(objective), "number"],
    ["Over local popularity", ofWholeCache(gain), "number.desktop-only"],
    ["Proven gap", ofWholeCache((policy) => gap(policy.placed.gap)), "number.desktop-only"],
    ["Made", (policy) => timeAgo(policy.created_at), "desktop-only"],
  ];
  return table("Policies", columns, policies);
}

export function runBadge({ status, result }) {
  if (!result) return statusBadge(status);
  if (result.held_back) return badge("Held back", "warn");
  return badge(labelFor(DECISIONS, result.decision), result.decision === "activated" ? "good" : "");
}

export function runReason(run) {
  return run.result?.reason ?? run.error?.message;
}

export function describeMoves({ changed_site_count: sites, fetch_count, fetch_size, evict_count }) {
  if (!sites) return "No site changes its contents.";
  const size = fetch_size === fetch_count ? "" : ` (${number(fetch_size)} in the catalog's unit)`;
  const fetches = `${count(fetch_count, "file")} to fetch${size}`;
  return `${fetches} and ${number(evict_count)} to evict, at ${count(sites, "site")}.`;
}

/** A rollout's progress: [headline, note]. */
export function describeRollout(counts) {
  const { done, out_of_service: idle } = counts;
  const total = Object.values(counts).reduce((sum, each) => sum + each) - idle;
  const others = Object.entries(counts)
    .filter(([state, sites]) => sites && state !== "done")
    .map(([state, sites]) => `${number(sites)} ${SITE_STATES[state] ?? state}`);
  const bar = element("progress", { value: done, max: total || 1, "aria-label": "Sites done" });
  return [`${number(done)} of ${count(total, "site")} done`, [bar, others.join(", ")]];
}
