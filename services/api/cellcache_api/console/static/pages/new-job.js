// Starting a solve, a sweep or a replay.

import { getAll, send, url, withQuery } from "../core/api.js";
import { announce } from "../core/dom.js";
import { METHODS } from "../core/labels.js";
import { session } from "../core/session.js";
import { loadExample } from "../forms/example.js";
import {
  choicesField,
  fieldGrid,
  numberField,
  numberListField,
  sizeListField,
  textField,
} from "../forms/fields.js";
import { asFieldError, form, formData } from "../forms/form.js";
import { settingsCard } from "../forms/settings.js";
import { demandSource, networkSource } from "../forms/source.js";
import { button } from "../parts/buttons.js";
import { card, columns, pageHead, tabs } from "../parts/layout.js";
import { needsFullKey } from "../parts/states.js";

const KINDS = {
  job: {
    tab: "Solve",
    purpose: "Work out what each site should cache.",
    route: "v1/jobs",
    section: "jobs",
    fields: () => [],
  },
  sweep: {
    tab: "Sweep",
    purpose: "Solve one problem at several settings, and see the trade-off.",
    route: "v1/studies",
    section: "studies",
    omitted: ["objective.fairness_weight", "solver.method"],
    fields: () => [
      numberListField("fairness_weights", "Fairness weights", {
        value: "0, 0.25, 0.5, 0.75, 1",
        hint: "Every combination is solved.",
      }),
      sizeListField("cache_sizes", "Cache sizes (optional)", {
        hint: "Such as 50, 100, 200, or 20 GB, 50 GB.",
      }),
      choicesField("methods", "Methods", Object.entries(METHODS), { checked: ["auto"] }),
    ],
  },
  replay: {
    tab: "Replay",
    purpose: "Learn from the first part of a log, and play the rest against the caches.",
    route: "v1/replays",
    section: "studies",
    needsLog: true,
    defaults: { reactive: { eviction: "lru" } },
    fields: () => [
      textField("split", "Play from, in UTC", {
        type: "datetime-local",
        hint: "By default, the last fifth of the log is played.",
      }),
      numberField("refresh_days", "Days between fills", {
        hint: "By default the caches are filled once, or nightly beside a reactive cache.",
      }),
    ],
  },
};

export async function newJobPage({ name, query, signal }) {
  if (!session.mayWrite) return needsFullKey("start a job");
  const noun = Object.hasOwn(KINDS, name) ? name : "job";
  const kind = KINDS[noun];
  const needsLog = Boolean(kind.needsLog);
  const [networks, demands] = await Promise.all([getAll("v1/networks"), getAll("v1/demands")]);
  const network = networkSource(networks, query.get("network"));
  const demand = demandSource(demands, query.get("network"), { needsLog });
  const settings = settingsCard(kind.defaults, kind.omitted);
  const own = kind.fields();
  shareName(network.name.control, demand.name.control);
  const fields = [...network.fields, ...demand.fields, ...settings.fields, ...own];

  async function submit(showStatus) {
    const body = formData([...settings.fields, ...own]);
    const storedNetwork = await network.store(showStatus);
    if (storedNetwork) body.append("network", storedNetwork);
    body.append("demand", await demand.store(showStatus));
    showStatus("Checking the problem…");
    const job = await send("POST", kind.route, body).catch(asFieldError(fields));
    if (!signal.aborted) location.hash = url`#/${kind.section}/${job.id}`;
  }

  async function useExample() {
    const example = await loadExample({ needsLog });
    network.useFiles(example.name, example.network);
    demand.useFiles(example.name, example.demand);
    settings.cacheSize.control.value = example.cacheSize;
    settings.cacheSize.setError(null);
    announce("The form now holds the example.");
  }

  if (query.has("example")) await useExample();
  const body = [
    columns(network.node, demand.node),
    settings.node,
    own.length > 0 && card(kind.tab, fieldGrid(own)),
  ];
  return [
    pageHead(
      `New ${noun}`,
      `${kind.purpose} Tables may be CSV, Excel, Parquet or JSON, also compressed.`,
      button("Use the example", useExample),
    ),
    kindTabs(noun, query),
    form({ fields, body, verb: `Start the ${noun}`, submit }),
  ];
}

export function kindTabs(shown, query) {
  const at = (path) => withQuery(path, Object.fromEntries(query));
  return tabs("Kind of job", [
    ...Object.entries(KINDS).map(([key, { tab }]) => [tab, at(`#/new/${key}`), key === shown]),
    ["From a document", "#/new-from-document", shown === "document"],
  ]);
}

/** Copies the text of the input `source` to `target`, until the user edits `target`. */
function shareName(source, target) {
  let shared = "";
  source.addEventListener("input", () => {
    if (target.value === shared) {
      target.value = source.value;
      target.dispatchEvent(new Event("input"));
    }
    shared = source.value;
  });
}
