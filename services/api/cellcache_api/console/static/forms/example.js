// The examples that ship with cellcache, as files that a form can hold.

import { get, getBlob } from "../core/api.js";

const EXAMPLES = {
  weights: { name: "example-village", folder: "village", document: "problem.json" },
  log: { name: "example-harbour", folder: "files", document: "log.json" },
};
const CHOICES = ["cooperation", "channel_plan"];

/** Its name, its cache size, and its network's and demand's files and choices by their keys. */
export async function loadExample({ needsLog }) {
  const { name, folder, document } = EXAMPLES[needsLog ? "log" : "weights"];
  const path = (file) => `console/examples/${folder}/${file}`;
  const problem = await get(path(document));
  async function filesOf({ layout, ...tables }) {
    const load = async ([key, value]) => [
      key,
      CHOICES.includes(key) ? value : new File([await getBlob(path(value))], value),
    ];
    return Object.fromEntries(await Promise.all(Object.entries(tables).map(load)));
  }
  const [network, demand] = await Promise.all([problem.network, problem.demand].map(filesOf));
  return { name, network, demand, cacheSize: problem.cache_size };
}
