// The server's API, and what every view knows from it.

const TIMEOUT_MS = 10000;
export const SLOW = { timeout: 180e3 }; // a first answer may wait for the kernels to be compiled

/** The latest status, and the sites and arrays. main.js keeps it fresh. */
export const known = { status: null, lost: false, sites: new Map(), arrays: [] };

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

export class NoAnswer extends Error {}

export function queryString(values = {}) {
  const given = Object.entries(values).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function apiUrl(path, query) {
  return `api/${path}${queryString(query)}`;
}

export function eventPath(id) {
  return `events/${encodeURIComponent(id)}`;
}

function noAnswer() {
  throw new NoAnswer("No answer from arrayd.");
}

export async function request(url, { timeout = TIMEOUT_MS, ...options } = {}) {
  const response = await fetch(url, { signal: AbortSignal.timeout(timeout), ...options }).catch(
    noAnswer,
  );
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? response.statusText);
}

export async function get(path, query, options) {
  return (await request(apiUrl(path, query), options)).json().catch(noAnswer);
}

export async function post(path, body, token) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const options = { method: "POST", headers, body: JSON.stringify(body), ...SLOW };
  return (await request(apiUrl(path), options)).json();
}

/** The newest results of one kind. `reload` keeps as many as `more` has brought in. */
export class Listing {
  items = [];
  next = null;
  #query;
  #turn = 0;

  constructor(path, pageSize) {
    this.path = path;
    this.pageSize = pageSize;
  }

  /** Resolves to false if a later call has overtaken this one. */
  async reload(query) {
    const same = queryString(query) === queryString(this.#query);
    const wanted = Math.max(this.pageSize, same ? this.items.length : 0);
    const turn = ++this.#turn;
    let [items, after] = [[], null];
    do {
      const limit = Math.min(wanted - items.length, 1000);
      const page = await get(this.path, { ...query, limit, after });
      [items, after] = [[...items, ...page.items], page.next];
    } while (after && items.length < wanted);
    if (turn !== this.#turn) return false;
    [this.items, this.next, this.#query] = [items, after, query];
    return true;
  }

  async more() {
    const after = this.next;
    if (!after) return;
    const page = await get(this.path, { ...this.#query, limit: this.pageSize, after });
    if (after === this.next) [this.items, this.next] = [[...this.items, ...page.items], page.next];
  }
}
