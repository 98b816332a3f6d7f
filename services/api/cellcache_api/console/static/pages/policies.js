// The list of policies, of all networks or of one.

import { getAll, withQuery } from "../core/api.js";
import { session } from "../core/session.js";
import { linkButton, networkLink } from "../parts/buttons.js";
import { pageHead } from "../parts/layout.js";
import { policyTable } from "../parts/lists.js";
import { emptyState } from "../parts/states.js";
import { pagedList } from "../parts/table.js";

export async function policiesPage({ query, signal }) {
  const filter = { network: query.get("network") };
  const activeIds = new Set((await getAll("v1/overview")).map(({ active }) => active?.policy_id));
  const start = () =>
    session.mayWrite && linkButton("New job", withQuery("#/new", filter), "primary");
  const empty = () => emptyState("No policies yet", "Each job that succeeds leaves one.", start());
  const draw = (policies) => policyTable(policies, activeIds);
  return [
    pageHead("Policies", filter.network && ["Made for ", networkLink(filter.network)], start()),
    await pagedList({ path: "v1/policies", filter, query, signal, draw, empty }),
  ];
}
