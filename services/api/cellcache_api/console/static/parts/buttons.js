// Buttons, links, badges and other inline elements.

import { getBlob, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { moment, relative, shortId } from "../core/format.js";
import { capitalize } from "../core/labels.js";
import { showFailure } from "./dialog.js";

const TONES = { succeeded: "good", running: "busy", failed: "bad" };

/** While `action` runs, further clicks do nothing. If it fails, a dialog says why. */
export function button(label, action, style = "") {
  const node = element(`button.button.${style}`, { type: "button", onclick }, label);
  async function onclick() {
    if (node.ariaBusy) return;
    node.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      showFailure(error);
    } finally {
      node.ariaBusy = null;
    }
  }
  return node;
}

export function linkButton(label, href, style = "") {
  return element(`a.button.${style}`, { href }, label);
}

/** Downloads by `fetch`, because a plain link would not send the API key. */
export function downloadButton(label, path, fileName) {
  return button(label, async () => {
    const href = URL.createObjectURL(await getBlob(path));
    element("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

export function policyLink(id) {
  return element("a.id", { href: url`#/policies/${id}` }, shortId(id));
}

export function jobLink(id, kind = "solve") {
  const section = kind === "study" || kind === "replay" ? "studies" : "jobs";
  return element("a.id", { href: url`#/${section}/${id}` }, shortId(id));
}

export function scheduleLink(name) {
  return element("a", { href: url`#/schedules/${name}` }, name);
}

export function networkLink(name) {
  return element("a", { href: url`#/networks/${name}` }, name);
}

export function demandLink(name) {
  return element("a", { href: url`#/demands/${name}` }, name);
}

/** A stored network's or demand's name and version. */
export function versionName(reference, show = (name) => name) {
  if (!reference?.name) return element("span.muted", "sent with the job");
  return element(
    "span",
    show(reference.name),
    element("span.muted", `\u00a0v${reference.version}`),
  );
}

export function badge(text, tone = "") {
  return element(`span.badge.${tone}`, text);
}

export function statusBadge(status) {
  return badge(capitalize(status), TONES[status]);
}

export function timeAgo(time) {
  return element("time", { datetime: time, title: moment(time) }, relative(time));
}
