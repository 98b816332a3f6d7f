// Tables, and lists that the service gives a page at a time.

import { get, withQuery } from "../core/api.js";
import { element } from "../core/dom.js";
import { linkButton } from "./buttons.js";
import { card } from "./layout.js";
import { live } from "./live.js";

/** A column is [heading, row => content, class]. The class `number` aligns it to the right. */
export function table(label, columns, rows, rowClass = () => "") {
  const shown = columns.filter(Boolean);
  const heading = ([text, , look = ""]) => element(`th.${look}`, { scope: "col" }, text);
  const line = (row) =>
    element(
      `tr.${rowClass(row)}`,
      shown.map(([, content, look = ""]) => element(`td.${look}`, content(row))),
    );
  return element(
    "div.table",
    element(
      "table",
      { "aria-label": label },
      element("thead", element("tr", shown.map(heading))),
      element("tbody", rows.map(line)),
    ),
  );
}

/** One page of a list, kept up to date. The address's `cursor` says which. */
export function pagedList({ path, filter = {}, query, signal, draw, empty }) {
  const cursor = query.get("cursor");
  const at = (next) =>
    withQuery(location.hash.split("?")[0], { ...Object.fromEntries(query), cursor: next });
  return live({
    signal,
    load: () => get(path, { ...filter, limit: 25, cursor }),
    draw: ({ items, next_cursor: next }) => [
      items.length ? card(null, draw(items)) : empty(),
      element(
        "div.actions",
        cursor && linkButton("Newest", at(null)),
        next && linkButton("Older", at(next)),
      ),
    ],
  });
}
