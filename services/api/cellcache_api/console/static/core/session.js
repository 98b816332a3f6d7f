// Who is using the console, and what their key allows.

import { get, storedKey } from "./api.js";

export const session = {
  identity: null,
  get hasKey() {
    return storedKey.get() !== null;
  },
  get mayWrite() {
    return this.identity?.scope === "full";
  },
};

/** Resolves to false if the user must enter a key. */
export async function identify() {
  if (session.identity) return true;
  if (!session.hasKey && (await get("console/needs-key"))) return false;
  try {
    session.identity = await get("v1/me");
  } catch (error) {
    if (error.status !== 401) throw error;
    forgetKey();
  }
  return session.identity !== null;
}

/** Keeps the key only if the service accepts it. */
export async function useKey(key) {
  storedKey.set(key);
  try {
    session.identity = await get("v1/me");
  } catch (error) {
    forgetKey();
    throw error;
  }
}

export function forgetKey() {
  storedKey.remove();
  session.identity = null;
}
