// One stored network: its state, who activated what, and how its files were understood.

import { get, getAll, url, withQuery } from "../core/api.js";
import { element } from "../core/dom.js";
import { NOTHING, count, number } from "../core/format.js";
import { session } from "../core/session.js";
import { downloadButton, linkButton, policyLink, timeAgo } from "../parts/buttons.js";
import { columnsTaken } from "../parts/inputs.js";
import { card, facts, joined, pageHead } from "../parts/layout.js";
import { live } from "../parts/live.js";
import { warningList } from "../parts/states.js";
import { table } from "../parts/table.js";
import { rollBackButton } from "../policy/activation.js";
import { networkFigures } from "./overview.js";

export async function networkPage({ name, signal }) {
  const path = url`v1/networks/${name}`;
  const network = await get(path);
  async function load() {
    const [all, history] = await Promise.all([
      getAll("v1/overview"),
      get(`${path}/activations`, { limit: 20 }),
    ]);
    return { overview: all.find((each) => each.network === name), activations: history.items };
  }
  const draw = ({ overview, activations }, refresh) => [
    pageHead(
      name,
      `${count(overview.mast_count, "site")} · version ${overview.version}`,
      linkButton("Policies", withQuery("#/policies", { network: name })),
      rollBackButton(overview.active, refresh),
      session.mayWrite && linkButton("New job", withQuery("#/new", { network: name }), "primary"),
    ),
    card(null, networkFigures(overview)),
    activations.length > 0 && card("Activations", activationTable(activations)),
  ];
  return [await live({ signal, load, draw }), description(network, path)];
}

function activationTable(activations) {
  const columns = [
    ["When", (row) => timeAgo(row.created_at)],
    ["What", (row) => (row.action === "rollback" ? "Rolled back to" : "Activated")],
    ["Policy", (row) => policyLink(row.policy_id)],
    ["In place of", ({ replaced_policy_id: id }) => (id ? policyLink(id) : NOTHING), "spare"],
    ["By", (row) => row.actor, "name.spare"],
  ];
  return table("Activations", columns, activations);
}

function description(network, path) {
  const { radio, area_km2: area } = network;
  const cells = `${path}/cells?version=${network.version}`;
  return card(
    `How version ${network.version} was understood`,
    warningList(network.warnings),
    facts(
      ["Layout", network.layout],
      ["Sites", `${count(network.mast_count, "mast")}, from ${count(network.row_count, "row")}`],
      ["Caches in reach", `Up to ${network.neighbors}`],
      area !== null && [
        network.boundary_is_derived ? "Area, derived" : "Area",
        `${number(area)} km²`,
      ],
      radio && [
        "Radio",
        joined([
          `${radio.tx_power_dbm} dBm`,
          `${radio.bandwidth_mhz} MHz`,
          `${radio.backhaul_mbps} Mbit/s of backhaul`,
        ]),
      ],
      ...columnsTaken(network),
    ),
    network.coordinates &&
      element("div.actions", downloadButton("Cells (GeoJSON)", cells, "cells.geojson")),
  );
}
