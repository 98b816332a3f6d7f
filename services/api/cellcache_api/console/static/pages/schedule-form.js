// Making a schedule, or changing one.

import { get, getAll, send, url } from "../core/api.js";
import { session } from "../core/session.js";
import { checkField, fieldGrid, numberField, selectField, textField } from "../forms/fields.js";
import { asFieldError, FieldError, form, formData } from "../forms/form.js";
import { settingsCard } from "../forms/settings.js";
import { nameError } from "../forms/source.js";
import { linkButton } from "../parts/buttons.js";
import { card, pageHead } from "../parts/layout.js";
import { emptyState, needsFullKey } from "../parts/states.js";

export async function scheduleFormPage({ name: edited, query }) {
  if (!session.mayWrite) return needsFullKey("change a schedule");
  const [networks, demands, old] = await Promise.all([
    getAll("v1/networks"),
    getAll("v1/demands"),
    edited && get(url`v1/schedules/${edited}`),
  ]);
  const head = pageHead(
    old ? `Edit ${edited}` : "New schedule",
    "Each run takes the newest network and demand of these names.",
  );
  if (!networks.length || !demands.length) {
    const advice = "A schedule needs both. Your first job stores them.";
    return [
      head,
      emptyState(
        "Store a network and a demand first",
        advice,
        linkButton("New job", "#/new", "primary"),
      ),
    ];
  }
  const name = textField("name", "Name", {
    required: true,
    value: edited,
    validate: () => nameError(name.value()),
  });
  name.node.hidden = Boolean(old);
  const own = ownFields(old || defaults(query.get("network")), networks, demands);
  const settings = settingsCard(old?.settings, old ? ["document"] : []);
  const sent = [...own, ...settings.fields];
  const filled = sent.filter((field) => field.value() !== null);

  async function submit() {
    const path = url`v1/schedules/${edited ?? name.value()}`;
    const body = formData(sent);
    if (old) {
      // A patch keeps what has no field here, such as pins. Null resets a key to its default.
      for (const field of filled) if (field.value() === null) body.append(field.name, "null");
      if (!settings.eviction.value()) {
        for (const key of ["eviction", "pinned_share"]) body.delete(`reactive.${key}`);
        body.append("reactive", "null");
      }
      // Sending the cache size confirms its unit, which an edit of another field must not do.
      if (settings.cacheSize.value() === String(old.settings.cache_size)) body.delete("cache_size");
    } else if ((await getAll("v1/schedules")).some((each) => each.name === name.value())) {
      throw new FieldError(name, "A schedule has this name already.");
    }
    await send(old ? "PATCH" : "PUT", path, body).catch(asFieldError(sent));
    location.hash = url`#/schedules/${edited ?? name.value()}`;
  }
  const body = [card("What and when", fieldGrid([name, ...own])), settings.node];
  return [head, form({ fields: [name, ...sent], body, verb: "Save the schedule", submit })];
}

function defaults(network) {
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  return { network, demand: network, cron: "30 2 * * *", time_zone: timeZone, activate: false };
}

function ownFields(given, networks, demands) {
  const names = (stored) => stored.map(({ name }) => [name, name]);
  return [
    selectField("network", "Network", names(networks), { value: given.network }),
    selectField("demand", "Demand", names(demands), { value: given.demand }),
    textField("cron", "When, as cron", {
      required: true,
      value: given.cron,
      hint: "Minute, hour, day, month, weekday. 30 2 * * * is 02:30 every night.",
    }),
    textField("time_zone", "Time zone", {
      required: true,
      value: given.time_zone,
      hint: "Such as Europe/Berlin.",
    }),
    checkField("activate", "Activate each result", {
      checked: given.activate,
      hint: "Without a reactive cache, only if it is no worse than the active policy.",
    }),
    numberField("max_moved_share", "Most that a run may move", {
      value: given.max_moved_share,
      hint: "0.3 holds back a result that changes over 30% of the caches' contents.",
    }),
    numberField("min_request_share", "Fewest requests to act on", {
      value: given.min_request_share,
      hint: "0.5 holds back a result that rests on under half the usual requests.",
    }),
  ];
}
