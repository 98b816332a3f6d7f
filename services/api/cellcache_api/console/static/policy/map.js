// The cells on one canvas, which pans and zooms smoothly with thousands of them.

import { element, fill, themeColor } from "../core/dom.js";
import { enableNavigation } from "./navigation.js";

const { L } = globalThis;
const INSTRUCTIONS = "Map of the cells. Arrow keys choose a site, plus and minus zoom.";
// With more sites than this, dots would hide the colours, and labels each other.
const MAX_DOTS = 300;
const MAX_LABELS = 40;
// Leave room for this many rows of tiles. Otherwise two sites would fill the whole map.
const MIN_TILE_ROWS = 4;

/** `node` holds the map, and `mark(site)` outlines a site and brings it into view. */
export function cellMap({ sites, isToScale, scale, unit, onChoose, signal }) {
  const node = element("div.map", { tabindex: 0, role: "application", "aria-label": INSTRUCTIONS });
  const map = L.map(node, {
    crs: L.CRS.Simple,
    renderer: L.canvas({ padding: 0.3 }),
    minZoom: -30,
    zoomSnap: 0,
    attributionControl: false,
    keyboard: false,
    scrollWheelZoom: false,
    trackResize: false,
    // An animation that ends after its page has closed throws.
    zoomAnimation: false,
  });
  const cells = L.featureGroup(sites.map((site) => cellOf(site, scale, sites.length)));
  const marks = L.layerGroup();
  let marked = null;
  let isPlaced = false;

  function mark(site) {
    marked = site;
    marks.clearLayers();
    if (!site) return;
    for (const layer of highlight(site)) marks.addLayer(layer);
    if (isPlaced) map.panInside(site.position, { padding: [30, 30], animate: false });
  }

  // Leaflet needs the node's size, which it has only once it is on the page.
  const watcher = new ResizeObserver(() => {
    if (!node.clientWidth) return;
    map.invalidateSize();
    fit(map, isToScale ? cells.getBounds() : atLeast(cells.getBounds(), MIN_TILE_ROWS));
    if (isPlaced) return;
    isPlaced = true;
    for (const layer of [cells, annotations(sites, isToScale), marks]) layer.addTo(map);
    if (isToScale) L.control.scale({ imperial: false }).addTo(map);
  });
  watcher.observe(node);
  signal.addEventListener("abort", () => {
    watcher.disconnect();
    // Wait for any frame that the canvas has already requested.
    requestAnimationFrame(() => map.remove());
  });

  cells.on("click", (event) => onChoose(event.propagatedFrom.options.site));
  node.append(readout(cells, unit));
  enableNavigation(map, sites, () => marked, onChoose);
  return { node, mark };
}

function cellOf(site, scale, siteCount) {
  return L.polygon(site.outline, {
    site,
    fillColor: scale.colorOf(site.utility),
    fillOpacity: 1,
    color: themeColor("surface"),
    weight: siteCount > MAX_DOTS ? 0.3 : 1,
    smoothFactor: 0.3,
  });
}

function fit(map, bounds) {
  map.options.minZoom = -30;
  map.options.maxZoom = 30;
  map.fitBounds(bounds, { padding: [14, 14], animate: false });
  map.setMinZoom(map.getZoom() - 1).setMaxZoom(map.getZoom() + 10);
}

function atLeast(bounds, height) {
  const { lat: north, lng: east } = bounds.getCenter();
  return bounds.extend([north - height / 2, east]).extend([north + height / 2, east]);
}

/** A dot at each site, or on a tile its site's id. */
function annotations(sites, isToScale) {
  if (sites.length > (isToScale ? MAX_DOTS : MAX_LABELS)) return L.layerGroup();
  const dot = {
    radius: 1.5,
    stroke: false,
    fillColor: "#fff",
    fillOpacity: 0.9,
    interactive: false,
  };
  const label = ({ id, position }) => {
    const icon = L.divIcon({
      html: element("span", id),
      className: "tile-label",
      iconSize: [0, 0],
    });
    return L.marker(position, { icon, interactive: false, keyboard: false });
  };
  return L.layerGroup(sites.map(isToScale ? (site) => L.circleMarker(site.position, dot) : label));
}

/** Dark on light, so that it shows on every colour. */
function highlight({ outline }) {
  const line = (color, weight) =>
    L.polygon(outline, { color, weight, fill: false, interactive: false });
  return [line("#fff", 6), line("#111", 2.5)];
}

function readout(cells, unit) {
  const node = element("div.readout");
  cells.on(
    "mouseover",
    ({
      propagatedFrom: {
        options: { site },
      },
    }) => {
      const utility = site.utility === null ? "No requests" : unit.text(site.utility);
      fill(node, element("strong", "Site ", site.id), element("span", utility));
    },
  );
  cells.on("mouseout", () => fill(node));
  return node;
}
