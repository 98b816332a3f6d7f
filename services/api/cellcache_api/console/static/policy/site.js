// One site under a policy: what it holds, and what it fetches and evicts tonight.

import { get, url } from "../core/api.js";
import { element } from "../core/dom.js";
import { count, number, shortId } from "../core/format.js";
import { unitOf } from "../core/labels.js";
import { button } from "../parts/buttons.js";
import { caption } from "../parts/layout.js";
import { loadLazily } from "../parts/states.js";

const FILES_AT_ONCE = 200;
const FEW_FILES = 12;

export function sitePanel(policy, deployment, site, close) {
  const unit = unitOf(policy.metric);
  const utility =
    site.utility === null
      ? "No requests come from its cell"
      : `Mean in its cell${policy.reactive ? ", from pinned files" : ""}: ${unit.text(site.utility)}`;
  return [
    element(
      "header",
      element("h3", "Site ", element("bdi", site.id)),
      button("Close", close, "quiet"),
    ),
    element("p.muted", utility),
    loadLazily(() => details(policy, deployment, site.id)),
  ];
}

async function details({ id, reactive }, deployment, site) {
  const [{ file: files }, prefill, changes] = await Promise.all([
    get(url`v1/policies/${id}/placement`, { site }),
    reactive && get(url`v1/policies/${id}/prefill`, { site }),
    deployment?.network &&
      get(url`v1/networks/${deployment.network}/sites/${site}/changes`, { policy: id }),
  ]);
  const contents = [
    fileList(reactive ? "Pinned" : "Contents", files, "", true),
    prefill && fileList("Prefill", prefill.file, "", !files.length),
  ];
  if (!changes)
    return [caption("Tonight's changes need a network that is stored by name."), contents];
  const { fetch, evict } = changes;
  return [
    element(
      "h4",
      deployment.active?.policy_id === id ? "Tonight's changes" : "Tonight's changes, if activated",
    ),
    caption(
      describeChanges(changes),
      changes.prefill?.file.length > 0 && " That is for the pinned tier. The prefill follows.",
    ),
    element(
      "div",
      fetch.file.length > 0 && fileList("Fetch", fetch.file, "fetch"),
      evict.file.length > 0 && fileList("Evict", evict.file, "evict"),
      contents,
    ),
  ];
}

function describeChanges({ in_service: isInService, since, fetch, evict, fetch_size: size }) {
  if (!isInService) return "None: the site is out of service.";
  const start =
    { empty: "an empty cache", reported: "what it last reported" }[since] ??
    `policy ${shortId(since)}`;
  if (!fetch.file.length && !evict.file.length) return `None, from ${start}.`;
  const sized = fetch.size && fetch.file.length ? ` (${number(size)} in the catalog's unit)` : "";
  const fetches = `fetch ${count(fetch.file.length, "file")}${sized}`;
  return `From ${start}: ${fetches} and evict\u00a0${number(evict.file.length)}.`;
}

/** In the order given. A long list is shown in batches. */
function fileList(title, files, style, isOpen = files.length <= FEW_FILES) {
  const list = element("ol.files", { "aria-label": title });
  const more = button("Show more", showMore, "quiet");
  function showMore() {
    const next = files.slice(list.children.length, list.children.length + FILES_AT_ONCE);
    list.append(...next.map((file) => element("li", element("bdi", file))));
    more.hidden = list.children.length === files.length;
  }
  showMore();
  const summary = element("summary", title, element(`span.tally.${style}`, number(files.length)));
  return element("details", { open: isOpen }, summary, list, more);
}
