// The part of a form that selects a stored network or demand, or uploads files as a new one.

import { send, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { count } from "../core/format.js";
import { COOPERATIONS, capitalize, RATE_MODELS } from "../core/labels.js";
import { confirm } from "../parts/dialog.js";
import { card, disclosure } from "../parts/layout.js";
import {
  checkField,
  fieldGrid,
  fileField,
  folderField,
  jsonField,
  NEEDED,
  numberField,
  selectField,
  textField,
} from "./fields.js";
import { asFieldError, formData } from "./form.js";

const NAME_RULE =
  "A name has up to 100 characters, none of them / \\ or @, and no dot at its start.";

export function networkSource(stored, chosen) {
  const files = [
    fileField("sites", "Sites", {
      // A hexagonal or a measured network needs no file.
      validate: () => (files[0].value() || more.at(-1).value() ? null : NEEDED),
      hint: "Columns: id, then lat and lon or x_m and y_m. Optionally channel, cache_size and backhaul_mbps.",
    }),
    fileField("boundary", "Boundary (optional)", {
      hint: "GeoJSON, or a ring of points. By default it is derived.",
    }),
    selectField(
      "cooperation",
      "Help from neighbours' caches",
      [["", "Not stated"], ...Object.entries(COOPERATIONS)],
      {
        hint: "A handset normally stays on its own site. Choose links if sites can fetch from each other, and otherwise none.",
      },
    ),
    fileField("links", "Links (optional)", {
      hint: "Columns: site, peer and optionally mbps. By default, links join the nearest sites.",
    }),
    selectField(
      "channel_plan",
      "Sites without a channel",
      [
        ["", "Not stated"],
        ["shared", "Share one carrier"],
        ["derived", "Get channels that don't interfere"],
      ],
      { hint: "LTE and NR networks normally share one carrier." },
    ),
  ];
  const more = [
    selectField("layout", "Layout", [
      ["", "Sites with positions"],
      ["caches", "Caches without positions"],
    ]),
    numberField("neighbors", "Caches in reach", { placeholder: 3 }),
    numberField("tx_power_dbm", "Transmit power, dBm", { placeholder: 21 }),
    numberField("bandwidth_mhz", "Bandwidth, MHz", { placeholder: 5 }),
    numberField("backhaul_mbps", "Backhaul, Mbit/s", { placeholder: 1 }),
    numberField("load", "Load, 0 to 1", {
      placeholder: 1,
      hint: "The share of resource blocks in use in the busy hour.",
    }),
    selectField("rate_model", "Rate at a given SINR", [
      ["", RATE_MODELS.shannon],
      ["tr36942", RATE_MODELS.tr36942],
    ]),
    jsonField("More of the network, as JSON", { radio: { path_loss_exponent: 3.5 } }),
  ];
  const [layout] = more;
  layout.control.addEventListener("change", () => {
    const withPositions = ["boundary", "cooperation", "channel_plan"];
    for (const field of files.filter(({ name }) => withPositions.includes(name)))
      field.node.hidden = layout.value() === "caches";
  });
  const describe = (network) => count(network.mast_count, "site");
  const made = source({
    noun: "network",
    stored,
    chosen,
    describe,
    files,
    more,
    moreTitle: "Radio and other settings",
  });
  const fromLog = checkField("from_log", "Use the log's sites", {
    hint: "Each site is then a cache that serves only its own requests.",
  });
  const [title, ...rest] = made.node.children;
  const ownNetwork = element("div.stack", rest);
  title.after(fromLog.node, ownNetwork);
  const showNetwork = () => (ownNetwork.hidden = fromLog.value());
  fromLog.control.addEventListener("change", showNetwork);
  return {
    ...made,
    store: (showStatus) => (fromLog.value() ? null : made.store(showStatus)),
    useFiles(name, given) {
      fromLog.control.checked = false;
      showNetwork();
      made.useFiles(name, given);
    },
  };
}

export function demandSource(stored, chosen, { needsLog }) {
  const log = folderField("log", "Request log", {
    required: true,
    hint: "Your caches' access logs, or tables of time, user, site and file.",
  });
  const siteOptions = [
    textField("log.path", "Sites from the files' paths (optional)", {
      hint: "For a folder with a subfolder for each site, a pattern such as logs/{site}/*",
    }),
    textField("log.site", "Site of all requests (optional)", { hint: "For the logs of one site." }),
  ];
  const weights = [
    fileField("preferences", "Preferences", {
      required: true,
      hint: "Columns: user, file and weight, such as play counts.",
    }),
    fileField("locations", "Locations", {
      required: true,
      hint: "Columns: user, site and weight.",
    }),
    fileField("activity", "Activity (optional)", {
      hint: "Columns: user and weight. By default, the sum of their preferences.",
    }),
  ];
  const catalog = fileField("catalog", "Catalog (optional)", {
    hint: "Columns: file, size and url.",
  });
  const shapes = [
    ["weights", "Preferences and locations"],
    ["log", "A log of requests"],
  ];
  const shape = selectField("shape", "Given as", shapes, { value: needsLog ? "log" : "weights" });
  const mode = selectField("mode", "This demand has a history", [
    ["add", "Add to the history"],
    ["replace", "Replace the history and its catalog"],
  ]);
  const history = () =>
    stored.find((each) => each.name === made.name.value() && each.learning && !each.erased_at);
  function showShape() {
    for (const field of [log, ...siteOptions]) field.node.hidden = shape.value() !== "log";
    for (const field of weights) field.node.hidden = !log.node.hidden;
    mode.node.hidden = log.node.hidden || !history();
  }
  async function route(path) {
    if (mode.isInUse() && mode.value() === "add") return ["POST", `${path}/log`];
    if (history()) await confirmReplacement(history());
    return ["PUT", path];
  }
  const made = source({
    noun: "demand",
    stored: stored.filter((demand) => !demand.erased_at && (demand.learning || !needsLog)),
    taken: stored,
    chosen,
    describe: (demand) => `${count(demand.users, "user")}, ${count(demand.files, "file")}`,
    choices: [shape, mode],
    route,
    files: [...weights, log, ...siteOptions, catalog],
    more: [
      jsonField("More of the demand, as JSON", {
        [needsLog ? "log" : "preferences"]: { columns: { user: "imsi" } },
      }),
    ],
    moreTitle: "Columns and other settings",
  });
  shape.control.addEventListener("change", showShape);
  made.name.control.addEventListener("input", showShape);
  shape.node.hidden = needsLog;
  showShape();
  function useFiles(name, files) {
    mode.control.value = "replace";
    shape.control.value = files.log ? "log" : "weights";
    showShape();
    made.useFiles(name, files);
  }
  return { ...made, useFiles };
}

async function confirmReplacement({ name, version, learning }) {
  const loss = ` will be without the ${count(learning.requests, "request")} and the catalog of version ${version}.`;
  const isConfirmed = await confirm({
    title: "Replace the history?",
    body: element("p", "Jobs and schedules that use ", element("strong", name), loss),
    verb: "Replace",
    style: "danger",
    action() {},
  });
  if (!isConfirmed) throw new Error("The demand was left as it is, and no job was started.");
}

/**
 * `store(showStatus)` resolves to the `name@version` that a job should use. `route` gives the
 * method and the path of the upload.
 */
function source({
  noun,
  stored,
  taken = stored,
  chosen,
  describe,
  choices = [],
  route = (path) => ["PUT", path],
  files,
  more,
  moreTitle,
}) {
  const options = stored.map((each) => [each.name, `${each.name} (${describe(each)})`]);
  const pick = selectField(noun, `${capitalize(noun)} to use`, [["", "Upload files"], ...options], {
    value: chosen,
  });
  const name = nameField(noun, taken);
  const sent = [...files, ...more];
  const upload = element(
    "div.stack",
    name.node,
    choices.map((field) => field.node),
    files.map((field) => field.node),
    disclosure(moreTitle, fieldGrid(more)),
  );
  const showUpload = () => (upload.hidden = pick.value() !== null);
  pick.control.addEventListener("change", showUpload);
  pick.node.hidden = !stored.length;
  showUpload();

  // Resubmitting after an error elsewhere in the form must not store the same files again.
  let last = { values: [] };
  async function store(showStatus) {
    if (pick.value()) return pick.value();
    const values = [name, ...choices, ...sent].map((field) => field.isInUse() && field.value());
    if (values.some((value, nth) => value !== last.values[nth])) {
      const [method, path] = await route(url`v1/${noun}s/${name.value()}`);
      showStatus(`Sending and checking the ${noun}…`);
      const written = more.at(-1).value() ? more.at(-1) : files.find((field) => field.isInUse());
      const { version } = await send(method, path, formData(sent)).catch(
        asFieldError(sent, written),
      );
      last = { values, reference: `${name.value()}@${version}` };
    }
    return last.reference;
  }

  function useFiles(newName, given) {
    pick.control.value = "";
    name.control.value = newName;
    name.control.dispatchEvent(new Event("input"));
    for (const field of files) {
      if (field.setFile) field.setFile(given[field.name]);
      else field.control.value = given[field.name] ?? "";
    }
    showUpload();
  }

  const fields = [pick, name, ...sent];
  return { node: card(capitalize(noun), pick.node, upload), fields, name, store, useFiles };
}

export function nameError(name) {
  return name && !/^[^./\\@][^/\\@]{0,99}$/u.test(name) ? NAME_RULE : null;
}

function nameField(noun, taken) {
  const usual = "It is stored under this name, for later jobs and schedules.";
  const name = textField("name", `Name of the ${noun}`, {
    required: true,
    hint: usual,
    validate: () => nameError(name.value()),
  });
  name.control.addEventListener("input", () => {
    const known = taken.find((each) => each.name === name.value());
    const warning = `This adds version ${known?.version + 1}, which that name's schedules will then use.`;
    name.setHint(known ? element("strong", warning) : usual);
  });
  return name;
}
