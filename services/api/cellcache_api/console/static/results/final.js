// The view of a job whose result exists only once it has succeeded.

import { get, url } from "../core/api.js";
import { element, fill } from "../core/dom.js";

export function finalView(collection, draw) {
  const node = element("div.stack");
  return {
    node,
    load: (job) => job.status === "succeeded" && get(url`v1/${collection}/${job.id}`),
    show: (result) => fill(node, result && draw(result)),
  };
}
