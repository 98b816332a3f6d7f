// Content that keeps itself up to date for as long as its page is open.

import { element, fill, refill } from "../core/dom.js";
import { notice } from "./states.js";

/**
 * Calls `show` with each answer of `load` until `isFinal`, and rejects only if the first fails.
 * Resolves to `node`, which shows later failures, and `refresh`, which loads at once.
 */
export async function poll({ load, show, signal, everyMs = 5000, isFinal = () => false }) {
  const node = element("div.stack", { role: "status" });
  let timer;
  let latestRequest = 0;

  function take(data) {
    if (signal.aborted) return;
    show(data);
    if (!isFinal(data)) wait();
  }

  function wait() {
    timer = setTimeout(() => (document.hidden ? wait() : refresh()), everyMs);
  }

  async function refresh() {
    clearTimeout(timer);
    const request = ++latestRequest;
    const [{ value, reason }] = await Promise.allSettled([load()]);
    if (request !== latestRequest || signal.aborted) return;
    fill(node, reason && notice("warn", `This page may be out of date. ${reason.message}`));
    if (reason) wait();
    else take(value);
  }

  signal.addEventListener("abort", () => clearTimeout(timer));
  take(await load());
  return { node, refresh };
}

/** Returns a function that redraws `node` when the data changes, or the minute (for ages). */
export function redrawOnChange(node, draw) {
  let shown;
  return (data) => {
    const minute = Math.floor(Date.now() / 60_000);
    const now = JSON.stringify([minute, data], (key, value) => (key === "age_s" ? 0 : value));
    if (now !== shown) refill(node, draw(data));
    shown = now;
  };
}

/** Nodes that show `draw(data, refresh)` for the latest answer of `load`. */
export async function live({ draw, ...options }) {
  const body = element("div.stack");
  const show = redrawOnChange(body, (data) => draw(data, () => polling.refresh()));
  const polling = await poll({ ...options, show });
  return [polling.node, body];
}
