// Utility as colour, from dark for the worst served to light for the best.

import { element, themeColor } from "../core/dom.js";

// Stops of the viridis colour map. Its lightness rises evenly, so colour-blind users can read it.
const STOPS = [
  [68, 57, 131],
  [49, 104, 142],
  [33, 145, 140],
  [53, 183, 121],
  [144, 215, 67],
  [253, 231, 37],
];
// The share of cells clipped at each end of the scale, so that outliers don't compress the rest.
const CLIPPED_SHARE = 0.05;

/** `colorOf(utility)`, and the `legend` that explains it. */
export function colorScale(utilities, unit) {
  const sorted = utilities.filter((value) => value !== null).sort((one, other) => one - other);
  const skipped = Math.floor(CLIPPED_SHARE * sorted.length);
  const [low, high] = [sorted[skipped], sorted.at(-1 - skipped)];
  const isEven = unit.bare(low) === unit.bare(high);
  function colorOf(utility) {
    if (utility === null) return themeColor("faint");
    if (isEven) return blend(unit.bare(utility) === unit.bare(low) ? 0.5 : Number(utility > low));
    return blend(Math.min(1, Math.max(0, (utility - low) / (high - low))));
  }
  const ramp = element("span.ramp");
  const colors = STOPS.map((_, nth) => blend(isEven ? 0.5 : nth / (STOPS.length - 1)));
  ramp.style.background = `linear-gradient(to right, ${colors})`;
  const legend = element(
    "div.legend",
    !isEven && element("span", sorted[0] < low && "≤ ", unit.bare(low)),
    ramp,
    element("span", sorted.at(-1) > high && !isEven && "≥ ", unit.text(high)),
    sorted.length < utilities.length && element("span.no-requests", "No requests"),
  );
  return { colorOf, legend };
}

function blend(share) {
  const place = share * (STOPS.length - 1);
  const lower = Math.min(Math.floor(place), STOPS.length - 2);
  const mix = (from, channel) => from + (place - lower) * (STOPS[lower + 1][channel] - from);
  return `rgb(${STOPS[lower].map(mix).map(Math.round).join(" ")})`;
}
