// The contents' value on a network as operators usually run it, where the network didn't say.

import { change } from "../core/format.js";
import { gainOver, unitOf } from "../core/labels.js";
import { caption, card } from "../parts/layout.js";
import { figuresTable } from "./summary.js";

export function oneCarrierCard({ metric, one_carrier: check }) {
  if (!check) return null;
  const rows = [
    ["These contents", check.placed],
    ["Local popularity", check.local_popularity],
  ];
  const gain = gainOver(check.placed, check.local_popularity);
  return card(
    "With every site alone on one carrier",
    figuresTable(rows, unitOf(metric)),
    caption(
      "The network states neither its channels nor its cooperation. The other figures therefore " +
        "assume that a handset can download from neighbouring sites, which don't interfere. ",
      gain !== null && `Without that, these contents give ${change(gain)} on local popularity. `,
      check.sampled_cells !== null && `The radio is estimated from ${check.sampled_cells} cells.`,
    ),
  );
}
