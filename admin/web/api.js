// Calls to the REST interface.

const TOKEN_KEY = "ringspace.token";
const READ_TIMEOUT_MS = 30_000;

/** The service did not accept the token. */
export const signedOut = new EventTarget();

/** The token lasts as long as the tab, and is never in a URL or a cookie. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (/** @type {string} */ value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/**
 * A tag for routes, which encodes the names in them.
 * @param {TemplateStringsArray} parts
 * @param {(string | number)[]} names
 */
export function route(parts, ...names) {
  // A browser resolves these in a path however they are encoded, which would reach another object.
  const dots = names.find((name) => name === "." || name === "..");
  if (dots) throw new Error(`A browser cannot address the name "${dots}"; use SQL for it.`);
  return String.raw(parts, ...names.map((name) => encodeURIComponent(name)));
}

/** @param {Record<string, string | number | null>} parameters */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null);
  return `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}

/**
 * Paths are relative, so that the page works behind a proxy that adds a prefix.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
export async function send(method, path, body) {
  const headers = { Authorization: `Bearer ${token.get()}`, "Content-Type": "application/json" };
  const patience = new AbortController();
  // DDL may wait for a lock for much longer.
  const timer = setTimeout(() => method === "GET" && patience.abort(), READ_TIMEOUT_MS);
  const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal: patience.signal })
    .catch(() => Promise.reject(new Error("The service does not answer.")))
    .finally(() => clearTimeout(timer));
  if (response.ok) return response;
  /** @type {{error?: {code: number, message: string}}} */
  const { error } = await response.json().catch(() => ({}));
  const message = error ? `${error.message} (error ${error.code})` : `The service answered ${response.status}.`;
  if (response.status === 401) signedOut.dispatchEvent(new CustomEvent("refused", { detail: message }));
  throw new Error(message);
}

/**
 * @template Reply
 * @param {string} path
 * @returns {Promise<Reply>}
 */
export async function get(path) {
  return (await send("GET", path)).json();
}
