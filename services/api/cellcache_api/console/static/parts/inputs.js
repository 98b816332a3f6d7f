// What a job or a policy was made from.

import { get, url } from "../core/api.js";
import { count, isAmount, number, percent } from "../core/format.js";
import { capitalize, describeObjective, EVICTIONS, labelFor, METHODS } from "../core/labels.js";
import { demandLink, networkLink, versionName } from "./buttons.js";
import { card, facts } from "./layout.js";
import { loadLazily } from "./states.js";

/** `subject` is a job or a policy. A sweep's settings are left out, since its table shows them. */
export function inputsCard(subject, ...more) {
  const load = async () => {
    const [network, demand] = await Promise.all([
      stored("networks", subject.network),
      stored("demands", subject.demand),
    ]);
    return facts(
      ["Network", [versionName(subject.network, networkLink), network && sizeOfNetwork(network)]],
      ["Demand", [versionName(subject.demand, demandLink), demand && sizeOfDemand(demand)]],
      ...(subject.kind === "study" ? [] : settingFacts(subject.settings, demand?.has_sizes)),
      ...more,
      ...[network, demand].filter(Boolean).flatMap(matchedColumns),
      demand && ["Outlook", demand.verdict],
    );
  };
  return card("Inputs and settings", loadLazily(load));
}

export function settingFacts(settings, hasSizes) {
  const { cache_size: size, objective, solver, constraints, reactive } = settings;
  const unit = { true: " in the catalog's unit", false: " files" }[hasSizes] ?? "";
  const amount = (value) => (typeof value === "number" ? number(value) : value);
  const limit = ([key, value]) =>
    key.replaceAll("_", " ") + (isAmount(value) ? ` of ${amount(value)}` : "");
  const limits = Object.entries(constraints ?? {}).map(limit);
  return [
    typeof size === "number" && ["Cache size", number(size) + unit],
    typeof size === "string" && ["Cache size", size],
    objective && ["Maximises", capitalize(describeObjective(objective))],
    objective?.fill_price > 0 && ["Price on fill", `${number(objective.fill_price)} of a miss`],
    reactive && ["Reactive cache", describeReactive(reactive)],
    solver && ["Method", `${labelFor(METHODS, solver.method)}, for up to ${solver.time_limit_s} s`],
    limits.length > 0 && ["Constraints", capitalize(limits.join(", "))],
  ];
}

function describeReactive({ eviction, pinned_share: share }) {
  const pinned = share === "auto" ? "a back-tested share" : `up to ${percent(share, 0)}`;
  return `${labelFor(EVICTIONS, eviction)}, with ${pinned} pinned`;
}

/** For each file that was read, which column was matched to which field. */
export function matchedColumns({ columns }) {
  return Object.entries(columns).map(([file, matched]) => {
    const pairs = Object.entries(matched).map(([what, column]) =>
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
