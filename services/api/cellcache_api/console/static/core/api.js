// Calling the service's public routes. Paths are relative, so a proxy may add a prefix.

const KEY_ITEM = "cellcache.key";
const UNREACHABLE = "The service did not answer. Check that it is running, and try again.";

let whenKeyRefused = () => {};

/** An RFC 9457 problem from the service. Status 0 means that no answer came. */
class ApiError extends Error {
  constructor({ detail, status = 0, place = null, request_id: requestId = null }) {
    super(detail);
    Object.assign(this, { status, place, requestId });
  }
}

/** The key is kept until the tab closes, and is sent only in the `Authorization` header. */
export const storedKey = {
  get: () => sessionStorage.getItem(KEY_ITEM),
  set: (key) => sessionStorage.setItem(KEY_ITEM, key),
  remove: () => sessionStorage.removeItem(KEY_ITEM),
};

export function onKeyRefused(listener) {
  whenKeyRefused = listener;
}

/** A template tag that percent-encodes what is put into it: url`v1/networks/${name}`. */
export function url(texts, ...values) {
  return String.raw(texts, ...values.map(encodeURIComponent));
}

export function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value || value === 0);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function get(path, query = {}) {
  return (await request("GET", withQuery(path, query))).json();
}

/** The items of all of a list's pages. */
export async function getAll(path, query = {}) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}

export async function getBlob(path) {
  return (await request("GET", path)).blob();
}

/** `body` is a FormData, or any other value, which is sent as JSON. */
export async function send(method, path, body) {
  const response = await request(method, path, body);
  return response.status === 204 ? null : response.json();
}

async function request(method, path, body) {
  const headers = {};
  if (storedKey.get()) headers.Authorization = `Bearer ${storedKey.get()}`;
  if (body !== undefined && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(path, { method, headers, body }).catch(() => {
    const hint = body instanceof FormData ? " If a file has changed, choose it again." : "";
    throw new ApiError({ detail: UNREACHABLE + hint });
  });
  if (response.ok) return response;
  if (response.status === 401) whenKeyRefused();
  // A proxy in front of the service may answer with something other than JSON.
  const problem = await response.json().catch(() => null);
  const detail = `The service answered ${response.status} ${response.statusText}.`;
  throw new ApiError({ detail, ...problem, status: response.status });
}
