// Each site's outline and position on a flat map in metres, as Leaflet's [north, east] pairs.

const METRES_PER_DEGREE = 111_320;
const TILE_FILL = 0.92;

/** A list of { id, utility, position, outline }, from a policy's `/cells` and `/sites`. */
export function shapesOf({ units, features }, { site: ids, utility }) {
  const sites = ids.map((id, row) => ({ id, utility: utility[row] }));
  if (!features.length) return tiled(sites);
  const byId = new Map(sites.map((site) => [site.id, site]));
  const project =
    units === "wgs84" ? projectionAt(features.at(-1).geometry.coordinates) : ([x, y]) => [y, x];
  const mapped = (part) => (typeof part[0] === "number" ? project(part) : part.map(mapped));
  for (const { properties, geometry } of features) {
    const key = properties.kind === "cell" ? "outline" : "position";
    byId.get(properties.site)[key] = mapped(geometry.coordinates);
  }
  return sites;
}

/** An equirectangular projection centred on the origin. It works across the 180th meridian. */
function projectionAt([originLon, originLat]) {
  const lonScale = Math.cos((originLat * Math.PI) / 180);
  return ([lon, lat]) => [
    (lat - originLat) * METRES_PER_DEGREE,
    (((lon - originLon + 540) % 360) - 180) * METRES_PER_DEGREE * lonScale,
  ];
}

function tiled(sites) {
  const perRow = Math.ceil(Math.sqrt(1.5 * sites.length));
  const rank = ({ utility }) => utility ?? Number.MAX_VALUE;
  const half = TILE_FILL / 2;
  const corners = [
    [-half, -half],
    [-half, half],
    [half, half],
    [half, -half],
  ];
  return sites
    .sort((one, other) => rank(one) - rank(other))
    .map((site, nth) => {
      const [north, east] = [-Math.floor(nth / perRow), nth % perRow];
      const outline = corners.map(([up, right]) => [north + up, east + right]);
      return { ...site, position: [north, east], outline };
    });
}
