// Placeholders for content that is loading, empty or unavailable, and notices.

import { element, fill } from "../core/dom.js";
import { button, linkButton } from "./buttons.js";

const TITLES = { 0: "The service is out of reach", 403: "Not allowed", 404: "Not found" };

export function loading(text = "Loading…") {
  return element("p.loading", { role: "status" }, text);
}

export function emptyState(title, advice, ...actions) {
  const choices = element("div.actions", actions);
  return element("div.empty", element("h2", title), element("p", advice), choices);
}

export function failure(error, retry) {
  if (error.status === undefined) reportError(error);
  const isGone = error.status === 404 || error.status === 422;
  const state = emptyState(
    TITLES[error.status] ?? "This could not be shown",
    [error.message, error.requestId && element("small", `Request ${error.requestId} in the log`)],
    isGone ? linkButton("Go to the overview", "#/") : button("Try again", retry, "primary"),
  );
  state.role = "alert";
  return state;
}

/** A part of a page that loads by itself, so that the rest need not wait for it. */
export function loadLazily(load, text) {
  const node = element("div.stack");
  async function attempt() {
    fill(node, loading(text));
    fill(node, await load().catch((error) => failure(error, attempt)));
  }
  attempt();
  return node;
}

export function notice(tone, ...children) {
  return element(`div.notice.${tone}`, children);
}

export function warningList(warnings) {
  const messages = [...new Set(warnings.map((warning) => warning.message))];
  if (!messages.length) return null;
  return notice(
    "warn",
    element(
      "ul",
      messages.map((message) => element("li", withCode(message))),
    ),
  );
}

/** The service puts keys and commands between backticks. */
function withCode(message) {
  return message.split(/`([^`]+)`/).map((part, nth) => (nth % 2 ? element("code", part) : part));
}

export function needsFullKey(purpose) {
  const advice = `To ${purpose}, choose “Forget key” above and enter a full one.`;
  return emptyState("This key is read-only", advice, linkButton("Go to the overview", "#/"));
}
