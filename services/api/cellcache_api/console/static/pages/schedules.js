// The list of schedules.

import { NO_VALUE } from "../core/format.js";
import { session } from "../core/session.js";
import { badge, linkButton, networkLink, scheduleLink, timeAgo } from "../parts/buttons.js";
import { pageHead } from "../parts/layout.js";
import { runBadge } from "../parts/lists.js";
import { emptyState } from "../parts/states.js";
import { pagedList, table } from "../parts/table.js";

const PURPOSE =
  "A schedule solves again every night, on the newest demand and from what the sites hold.";

export async function schedulesPage({ query, signal }) {
  const start = () => session.mayWrite && linkButton("New schedule", "#/schedule-form", "primary");
  const empty = () => emptyState("No schedules yet", PURPOSE, start());
  return [
    pageHead("Schedules", null, start()),
    await pagedList({ path: "v1/schedules", query, signal, draw, empty }),
  ];
}

function draw(schedules) {
  const columns = [
    ["Schedule", ({ name }) => scheduleLink(name), "name"],
    ["Network", ({ network }) => networkLink(network), "name.desktop-only"],
    ["When", ({ description, time_zone: zone }) => `${description}, ${zone}`, "name.desktop-only"],
    ["Next run", ({ next_runs: [next] }) => (next ? timeAgo(next) : badge("Paused", "warn"))],
    ["Last run", ({ last_run: run }) => (run ? runBadge(run) : NO_VALUE)],
  ];
  return table("Schedules", columns, schedules);
}
