// The list of stored demands.

import { NO_VALUE, number } from "../core/format.js";
import { demandLink, timeAgo } from "../parts/buttons.js";
import { pageHead } from "../parts/layout.js";
import { emptyState } from "../parts/states.js";
import { pagedList, table } from "../parts/table.js";

export async function demandsPage({ query, signal }) {
  const empty = () => emptyState("No demand is stored yet", "Your first job stores one.");
  return [pageHead("Demands"), await pagedList({ path: "v1/demands", query, signal, draw, empty })];
}

function draw(demands) {
  const columns = [
    ["Demand", ({ name }) => demandLink(name), "name"],
    ["Version", ({ version }) => number(version), "number.desktop-only"],
    ["Files", ({ files }) => number(files), "number"],
    ["Newest request", ({ learning }) => (learning ? timeAgo(learning.last_request) : NO_VALUE)],
    ["Stored", (demand) => timeAgo(demand.created_at), "desktop-only"],
  ];
  return table("Demands", columns, demands);
}
