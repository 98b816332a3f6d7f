// One stored demand: the logs in its history, its versions, and how to undo either.

import { get, send, url } from "../core/api.js";
import { announce, element } from "../core/dom.js";
import { count, moment, NO_VALUE, number } from "../core/format.js";
import { session } from "../core/session.js";
import { badge, button, timeAgo } from "../parts/buttons.js";
import { confirm } from "../parts/dialog.js";
import { card, pageHead } from "../parts/layout.js";
import { live } from "../parts/live.js";
import { warningList } from "../parts/states.js";
import { table } from "../parts/table.js";

const VERSIONS_SHOWN = 30;

export function demandPage({ name, signal }) {
  const path = url`v1/demands/${name}`;
  const load = async () => (await get(`${path}/versions`, { limit: VERSIONS_SHOWN })).items;
  function draw(versions, refresh) {
    const [newest] = versions;
    const size = `${count(newest.users, "user")}, ${count(newest.files, "file")}`;
    return [
      pageHead(element("bdi", name), `Version ${newest.version}: ${size}`),
      warningList(newest.warnings),
      newest.logs.length > 0 && card("Logs in the history", logTable(newest, path, refresh)),
      card("Versions", versionTable(versions, path, refresh)),
    ];
  }
  return live({ signal, load, draw });
}

function logTable({ logs, erased_at: erased }, path, refresh) {
  const remove = (log) => button("Remove…", () => removeLog(log, path).then(refresh));
  const columns = [
    ["Log", (log) => log.name, "name"],
    ["Requests", (log) => number(log.requests), "number"],
    ["From", (log) => moment(log.first_request), "desktop-only"],
    ["To", (log) => moment(log.last_request), "desktop-only"],
    session.mayWrite && !erased && logs.length > 1 && ["Undo", remove],
  ];
  return table("Logs", columns, logs.toReversed());
}

function versionTable(versions, path, refresh) {
  function action(demand) {
    if (demand.erased_at) return badge("Erased");
    if (demand === versions[0]) return badge("Newest", "good");
    return session.mayWrite && button("Restore…", () => restore(demand, path).then(refresh));
  }
  const columns = [
    ["Version", (demand) => number(demand.version)],
    ["Requests", ({ learning }) => (learning ? number(learning.requests) : NO_VALUE), "number"],
    ["Files", (demand) => number(demand.files), "number.desktop-only"],
    ["File sizes", (demand) => (demand.has_sizes ? "Yes" : "No"), "desktop-only"],
    ["Stored", (demand) => timeAgo(demand.created_at), "desktop-only"],
    ["State", action],
  ];
  return table("Versions", columns, versions);
}

function removeLog({ id, name, requests }, path) {
  const effect = `, with its ${count(requests, "request")}. Schedules use it from their next run.`;
  return confirm({
    title: "Remove this log?",
    body: element("p", "This stores a new version without ", element("strong", name), effect),
    verb: "Remove",
    style: "danger",
    async action() {
      await send("DELETE", path + url`/logs/${id}`);
      announce("The log is removed.");
    },
  });
}

function restore({ version }, path) {
  return confirm({
    title: `Go back to version ${version}?`,
    body: element("p", "A copy of it becomes the newest version, without any log added since."),
    verb: "Restore",
    async action() {
      await send("POST", `${path}/restore`, { version });
      announce(`Version ${version} is restored.`);
    },
  });
}
