// What a job or a policy was made from.

import { get, url } from "../core/api.js";
import { count, number } from "../core/format.js";
import { METHODS, aimOf, capital, wordsFor } from "../core/labels.js";
import { networkLink, versionName } from "./buttons.js";
import { card, facts } from "./layout.js";
import { later } from "./states.js";

/** `made` is a job or a policy, and `more` are further facts. A sweep's table has its settings. */
export function inputsCard(made, ...more) {
  const load = async () => {
    const [network, demand] = await Promise.all([
      stored("networks", made.network),
      stored("demands", made.demand),
    ]);
    return facts(
      ["Network", [versionName(made.network, networkLink), network && sizeOfNetwork(network)]],
      ["Demand", [versionName(made.demand), demand && sizeOfDemand(demand)]],
      ...(made.kind === "study" ? [] : settingFacts(made.settings, demand?.has_sizes)),
      ...more,
      ...[network, demand].filter(Boolean).flatMap(columnsTaken),
      demand && ["Outlook", demand.verdict],
    );
  };
  return card("Inputs and settings", later(load));
}

export function settingFacts({ cache_size: size, objective, solver, constraints }, hasSizes) {
  const unit = { true: " in the catalog's unit", false: " files" }[hasSizes] ?? "";
  const limit = ([key, value]) =>
    key.replaceAll("_", " ") + (typeof value === "number" ? ` of ${number(value)}` : "");
  const limits = Object.entries(constraints ?? {}).map(limit);
  return [
    typeof size === "number" && ["Cache size", number(size) + unit],
    objective && ["Maximises", capital(aimOf(objective))],
    solver && ["Method", `${wordsFor(METHODS, solver.method)}, for up to ${solver.time_limit_s} s`],
    limits.length > 0 && ["Constraints", capital(limits.join(", "))],
  ];
}

/** For each file that was read, which column was taken for what. */
export function columnsTaken({ columns }) {
  return Object.entries(columns).map(([file, taken]) => {
    const pairs = Object.entries(taken).map(([what, column]) =>
      what === column ? what : `${what} from “${column}”`,
    );
    return [`Read ${file.replace(/^demand\./, "")}`, pairs.join(", ") || "As a grid"];
  });
}

function stored(collection, reference) {
  if (!reference?.name) return null;
  return get(url`v1/${collection}/${reference.name}`, { version: reference.version });
}

function sizeOfNetwork(network) {
  return `, ${count(network.mast_count, "site")}`;
}

function sizeOfDemand({ users, files, erased_at: erased }) {
  return `, ${count(users, "user")} and ${count(files, "file")}${erased ? ", since erased" : ""}`;
}
