// Tables, and paginated lists.

import { get, withQuery } from "../core/api.js";
import { element } from "../core/dom.js";
import { linkButton } from "./buttons.js";
import { card } from "./layout.js";
import { live } from "./live.js";

/** A column is [heading, row => content, class]. The class `number` aligns it to the right. */
export function table(label, columns, rows, rowClass = () => "") {
  const shown = columns.filter(Boolean);
  const heading = ([text, , style = ""]) => element(`th.${style}`, { scope: "col" }, text);
  const line = (row) =>
    element(
      `tr.${rowClass(row)}`,
      shown.map(([, content, style = ""]) => element(`td.${style}`, content(row))),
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

/** One page of a list, kept up to date. The `cursor` in the URL selects the page. */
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
