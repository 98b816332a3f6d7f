// Navigating the map with the keyboard and the mouse wheel.

const DIRECTIONS = { ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

/** `chosen()` gives the site that the arrow keys start from, if there is one. */
export function enableNavigation(map, sites, chosen, onChoose) {
  const node = map.getContainer();
  const zoomIn = () => map.setView(chosen()?.position ?? map.getCenter(), map.getZoom() + 1);
  const actions = {
    "+": zoomIn,
    "=": zoomIn,
    "-": () => map.zoomOut(),
    Escape: () => onChoose(null),
  };
  for (const [key, direction] of Object.entries(DIRECTIONS)) {
    actions[key] = () =>
      onChoose(chosen() ? nextSite(sites, chosen(), direction) : nearestToCenter(sites, map));
  }
  node.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  });

  // The wheel scrolls the page unless the map has the focus.
  node.addEventListener("focus", () => map.scrollWheelZoom.enable());
  node.addEventListener("blur", () => map.scrollWheelZoom.disable());
  node.addEventListener("pointerdown", () =>
    node.focus({ preventScroll: true, focusVisible: false }),
  );
}

/** The nearest site in a direction such as [1, 0] for north, favouring those straight ahead. */
function nextSite(sites, from, [north, east]) {
  let [best, lowest] = [from, Infinity];
  for (const site of sites) {
    const [up, right] = site.position.map((value, axis) => value - from.position[axis]);
    const ahead = up * north + right * east;
    const cost = ahead + 2 * Math.abs(up * east - right * north);
    if (ahead > 0 && cost < lowest) [best, lowest] = [site, cost];
  }
  return best;
}

function nearestToCenter(sites, map) {
  const distance = (site) => map.distance(site.position, map.getCenter());
  return sites.reduce((best, site) => (distance(site) < distance(best) ? site : best));
}
