// The status of each network, and the running and recent jobs.

import { get, getAll, url, withQuery } from "../core/api.js";
import { element } from "../core/dom.js";
import { change, count, moment } from "../core/format.js";
import { gainOver, hasEnded, unitOf } from "../core/labels.js";
import { session } from "../core/session.js";
import { linkButton, networkLink, policyLink, scheduleLink, timeAgo } from "../parts/buttons.js";
import { card, figures, joined, pageHead } from "../parts/layout.js";
import { describeRollout, jobTable, runBadge, runReason } from "../parts/lists.js";
import { live } from "../parts/live.js";
import { emptyState } from "../parts/states.js";
import { describePlan } from "../policy/reactive.js";

export async function overviewPage({ signal }) {
  const newJob = session.mayWrite && linkButton("New job", "#/new", "primary");
  return [pageHead("Overview", null, newJob), await live({ signal, load, draw })];
}

async function load() {
  const [networks, ...lists] = await Promise.all([
    getAll("v1/overview"),
    get("v1/jobs", { status: "running", limit: 20 }),
    get("v1/jobs", { status: "queued", limit: 10 }),
    get("v1/jobs", { limit: 50 }),
  ]);
  const [running, queued, latest] = lists.map(({ items }) => items.filter((job) => !job.parent_id));
  return { networks, open: [...running, ...queued], ended: latest.filter(hasEnded).slice(0, 5) };
}

function draw({ networks, open, ended }) {
  return [
    networks.length ? networks.map(networkCard) : welcome(),
    open.length > 0 && card("Running and waiting", jobTable(open)),
    ended.length > 0 && card("Recent jobs", jobTable(ended)),
  ];
}

function welcome() {
  const title = "No network is stored yet";
  if (!session.mayWrite) return emptyState(title, "Networks appear once a full key stores one.");
  return emptyState(
    title,
    "Upload your sites and your users' demand, and cellcache works out what each site should " +
      "cache. The example is a village with 24 small cells.",
    linkButton("Try the example", "#/new?example=1", "primary"),
    linkButton("Upload your files", "#/new"),
  );
}

function networkCard(overview) {
  const about = `${count(overview.mast_count, "site")} · version ${overview.version}`;
  const title = [networkLink(overview.network), element("span.muted", about)];
  return card(title, networkFigures(overview));
}

export function networkFigures(overview) {
  const strip = figures(
    ["Active policy", ...activePolicy(overview)],
    ["Rollout", ...(overview.sites ? describeRollout(overview.sites) : ["Not started"])],
    ["Last run", ...lastRun(overview)],
    ["Next run", ...nextRun(overview)],
  );
  strip.classList.add("plain");
  return strip;
}

function activePolicy({ network, active }) {
  if (!active) {
    const href = withQuery("#/policies", { network });
    return ["None", element("a", { href }, "Choose one to activate")];
  }
  const { policy } = active;
  const gain = gainOver(policy.placed, policy.baselines.local_popularity);
  const made = [policyLink(policy.id), ", made ", timeAgo(policy.created_at)];
  if (policy.reactive) return [made, describePlan(policy.reactive)];
  return [
    made,
    joined(
      [
        unitOf(policy.metric).text(policy.placed.objective),
        gain && `${change(gain)} over local popularity`,
      ],
      ", ",
    ),
  ];
}

function lastRun({ last_run: run }) {
  if (!run) return ["None yet"];
  const link = element("a", { href: url`#/jobs/${run.job_id}` }, timeAgo(run.finished_at));
  return [[runBadge(run), " ", link], runReason(run)];
}

function nextRun({ network, schedules, next_run_at: next }) {
  const names = joined(schedules.map(scheduleLink), ", ");
  if (next) return [timeAgo(next), [moment(next), ", by ", names]];
  if (schedules.length) return ["Paused", names];
  const href = withQuery("#/schedule-form", { network });
  return ["No schedule", session.mayWrite && element("a", { href }, "Refresh it every night")];
}
