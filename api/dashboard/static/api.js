// The gateway's REST API and its stream of changes, with the tab's token or else the session's cookie.

const KEY = "solebase-token";

export const session = {
  /** @type {{name: string, role: string, patients: string[] | null, account: number | null} | null} */
  principal: null,
  /** The metrics' labels and units, the built-in layouts, and the heat maps' colours. */
  catalog: { metrics: {}, layouts: [], colours: /** @type {string[]} */ ([]) },
  onSignedOut() {},
  onWarnings(_warnings) {},
  onConnected(_connected, _reason = "") {},
};

let tokenLifetime = new AbortController();
let viewLifetime = new AbortController();

/** A request that failed. `status` is 0 if no answer came. */
export class ApiError extends Error {
  constructor(message, status, errors = []) {
    super(message);
    /** @type {{field: string, message: string, current?: any}[]} The fields at fault. */
    this.errors = errors;
    this.status = status;
  }
}

/** Keep the token while the tab lasts, and drop the answers to the previous token's requests. */
export function setToken(token) {
  tokenLifetime.abort();
  tokenLifetime = new AbortController();
  session.principal = null;
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
}

let renewal = { over: true };

/** Run `work`, which ends the session or token and may return the next token. A 401 meanwhile signs nobody out. */
export async function renew(work) {
  renewal = { over: false };
  try {
    const token = await work();
    if (token) sessionStorage.setItem(KEY, token);
  } finally {
    renewal = { over: true };
  }
}

/** Drop the answers to the current view's reads, and return the next view's signal. */
export function endView() {
  viewLifetime.abort();
  viewLifetime = new AbortController();
  return viewLifetime.signal;
}

export const hasToken = () => sessionStorage.getItem(KEY) !== null;
/** @returns {Record<string, string>} The headers that say who asks. The browser adds a session's cookie. */
export const credentials = () => (hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {});
export const isAdmin = () => session.principal?.role === "admin";
export const mayChange = () => isAdmin() || session.principal?.role === "clinician";

/** path`v1/patients/${id}` escapes what is put into it. */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

export function query(fields) {
  const pairs = Object.entries(fields).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));
  return `?${new URLSearchParams(pairs.filter(([, value]) => value !== ""))}`;
}

/** Settle as `work` does, or never if `signal` has aborted by then: the caller just stops. */
function unlessAborted(signal, work) {
  return new Promise((resolve, reject) => {
    work.then(
      (value) => signal.aborted || resolve(value),
      (error) => signal.aborted || reject(error),
    );
  });
}

const readJson = (response) => (response.status === 204 ? null : response.json());

/** Return what `read` makes of the response. After a sign-out, it never returns. */
export async function request(route, options = {}, read = readJson) {
  const { signal } = tokenLifetime;
  const [headers, began] = [credentials(), renewal];
  // Under the page's own policy, an older browser would leave Origin empty.
  const sent = fetch(route, { ...options, headers, referrerPolicy: "same-origin" });
  const response = await unlessAborted(signal, sent).catch(() => {
    throw new ApiError("The gateway cannot be reached.", 0);
  });
  if (response.ok) return unlessAborted(signal, Promise.resolve(read(response)));
  const problem = await unlessAborted(signal, response.json()).catch(() => ({}));
  if (response.status === 401 && began === renewal && began.over) session.onSignedOut();
  throw new ApiError(problem.detail ?? `The gateway answered ${response.status}.`, response.status, problem.errors);
}

/** Its answer outlasts the view, since it may hold a token that is shown only once. */
export async function call(method, route, body) {
  const answer = await request(route, { method, body: body && JSON.stringify(body) });
  if (answer?.warnings) session.onWarnings(answer.warnings);
  return answer;
}

/** Read for the current view. Once the user has left that view, it never returns. */
export const get = (route, read = readJson) => unlessAborted(viewLifetime.signal, request(route, {}, read));

/** The same, with null in place of a 404. */
export const getOrNull = (route) => get(route).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

/** Return the items of all of a list's pages. */
export async function all(route, fields = {}) {
  const items = [];
  for (let after = ""; after !== null; ) {
    const page = await get(route + query({ ...fields, limit: 1000, after }));
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

export function saveFile(blob, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export async function download(route, name) {
  saveFile(await request(route, {}, (response) => response.blob()), name);
}

const SILENCE_MS = 40_000;

/**
 * Call `onEvent(kind, data)` for each change until `signal` aborts, resuming after any break.
 * EventSource cannot send a token in a header, so this reads the stream itself.
 */
export async function listen(filter, signal, onEvent) {
  let after = "";
  for (let pause = 500; !signal.aborted; pause = Math.min(2 * pause, 5000)) {
    const silent = new AbortController();
    let watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
    try {
      const options = { signal: AbortSignal.any([signal, silent.signal]) };
      const response = await request(`v1/stream${query({ ...filter, after })}`, options, (r) => r);
      if (signal.aborted) break;
      session.onConnected(true);
      pause = 500;
      for await (const fields of eventsOf(response)) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
        after = fields.id ?? after;
        if (fields.event) onEvent(fields.event, JSON.parse(fields.data));
      }
    } catch (error) {
      if (!signal.aborted && error.status !== 401)
        session.onConnected(false, error.status === 429 ? error.message : "");
    }
    clearTimeout(watchdog);
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

/** @param {Response} response */
async function* eventsOf(response) {
  if (!response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const blocks = (rest + read.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      yield Object.fromEntries(block.split("\n").map((line) => line.split(/: ?(.*)/s, 2)));
    }
  }
}

/** Return a function that runs `work` at once, and then at most once in every `pauseMs`. */
export function throttle(work, pauseMs, signal) {
  let busy = false;
  let pending = false;
  return async () => {
    pending = true;
    if (busy) return;
    busy = true;
    while (pending && !signal.aborted) {
      pending = false;
      await work().catch((error) => {
        if (!(error instanceof ApiError)) console.error(error); // A banner reports the others.
      });
      await new Promise((resume) => setTimeout(resume, pauseMs));
    }
    busy = false;
  };
}
