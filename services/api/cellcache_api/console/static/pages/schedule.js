// One schedule: what it does, when, and how its runs went.

import { get, send, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { count, moment, NO_VALUE, percent } from "../core/format.js";
import { session } from "../core/session.js";
import {
  badge,
  button,
  demandLink,
  jobLink,
  linkButton,
  networkLink,
  policyLink,
  timeAgo,
} from "../parts/buttons.js";
import { confirm } from "../parts/dialog.js";
import { settingFacts } from "../parts/inputs.js";
import { card, columns, facts, joined, pageHead } from "../parts/layout.js";
import { describeMoves, runBadge, runReason } from "../parts/lists.js";
import { live } from "../parts/live.js";
import { emptyState, notice, warningList } from "../parts/states.js";
import { pagedList, table } from "../parts/table.js";

const TRIGGERS = { slot: "On time", catch_up: "Catching up", manual: "By hand" };

export function schedulePage({ name, query, signal }) {
  const path = url`v1/schedules/${name}`;
  const draw = (schedule, refresh) => [
    pageHead(
      [element("bdi", name), " ", schedule.paused && badge("Paused", "warn")],
      `${schedule.description}, ${schedule.time_zone}`,
      session.mayWrite && actions(schedule, path, refresh),
    ),
    heldBackNotice(schedule.last_run),
    warningList(schedule.last_run?.warnings ?? []),
    columns(card("What it does", summary(schedule)), card("Next runs", nextRuns(schedule))),
  ];
  const empty = () => emptyState("It has not run yet", "Each run will be listed here.");
  return Promise.all([
    live({ signal, load: () => get(path), draw }),
    pagedList({ path: `${path}/runs`, query, signal, draw: runTable, empty }),
  ]);
}

function heldBackNotice(run) {
  if (!run?.result?.held_back) return null;
  const review = ["You can review policy ", policyLink(run.policy_id), " and activate it there."];
  return notice(
    "warn",
    element("p", "The last run was held back. ", run.result.held_back, " ", review),
  );
}

function actions(schedule, path, refresh) {
  const [label, step] = schedule.paused ? ["Resume", "resume"] : ["Pause", "pause"];
  return [
    button("Delete…", () => remove(schedule, path)),
    linkButton("Edit", url`#/schedule-form/${schedule.name}`),
    button(label, () => send("POST", `${path}/${step}`).then(refresh)),
    button("Run now…", () => runNow(schedule, path), "primary"),
  ];
}

function activationCondition({ settings }) {
  return settings.reactive ? "" : ", unless the active policy is worth more";
}

function runNow(schedule, path) {
  const outcome = schedule.activate
    ? `The result is activated${activationCondition(schedule)}.`
    : "The result is not activated.";
  return confirm({
    title: "Run this schedule now?",
    body: element("p", outcome),
    verb: "Run now",
    async action() {
      location.hash = url`#/jobs/${(await send("POST", `${path}/run`)).id}`;
    },
  });
}

function remove({ name }, path) {
  return confirm({
    title: "Delete this schedule?",
    body: element("p", element("strong", name), " will run no more. The active policy stays."),
    verb: "Delete",
    style: "danger",
    async action() {
      await send("DELETE", path);
      location.hash = "#/schedules";
    },
  });
}

function summary(schedule) {
  const { max_moved_share: moved, min_request_share: requests, size_unit: unit } = schedule;
  return facts(
    ["Network", networkLink(schedule.network)],
    ["Demand", demandLink(schedule.demand)],
    ...settingFacts(schedule.settings, unit !== "files"),
    ["Activates", schedule.activate ? `Yes${activationCondition(schedule)}` : "No"],
    moved !== null && ["Moves at most", `${percent(moved, 1)} of the caches' contents`],
    requests !== null && ["Needs at least", `${percent(requests, 1)} of the usual requests`],
    schedule.redraw_every && ["Samples anew", `Every ${count(schedule.redraw_every, "run")}`],
  );
}

function nextRuns({ next_runs: times, time_zone: zone }) {
  if (!times.length) return element("p.muted", "None, until it is resumed.");
  const shown = [
    ["When", (time) => moment(time, zone)],
    ["Due", timeAgo],
  ];
  return table("Next runs", shown, times);
}

function runTable(runs) {
  const details = (run) =>
    joined([runReason(run), run.result && describeMoves(run.result.moves)], " ");
  const shown = [
    ["Run", (run) => jobLink(run.job_id)],
    ["Started", (run) => timeAgo(run.created_at)],
    ["Why", (run) => TRIGGERS[run.trigger], "desktop-only"],
    ["Outcome", runBadge],
    ["Policy", (run) => (run.policy_id ? policyLink(run.policy_id) : NO_VALUE), "desktop-only"],
    ["Details", details, "name.desktop-only"],
  ];
  return table("Runs", shown, runs);
}
