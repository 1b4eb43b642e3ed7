// Calls the active Master, with the token of this tab.
import {masters} from './masters.js';

const PROBE_TIMEOUT_MS = 2000;
const READ_TIMEOUT_MS = 15000;
const ORDER_TIMEOUT_MS = 330000;
const RETRYING_MS = 30000;
const RETRY_PAUSE_MS = 500;
const REST_PER_WORK = 10;

// A page that came in plain HTTP keeps to it where it can, since the browser may not trust the cluster's CA.
const ORIGINS = new Set([location.origin, ...masters.map(master => master[location.protocol] || master['https:'])]);

let active = location.origin;

/** `status` is 0 if the Master did not answer. */
export class Refusal extends Error {
  constructor(status, {message, hint}) {
    super(message);
    Object.assign(this, {status, hint});
  }
}

export const token = {
  get: () => sessionStorage.getItem('token'),
  set: text => sessionStorage.setItem('token', text),
  forget: () => sessionStorage.removeItem('token'),
};

const hexadecimal = bytes => [...new Uint8Array(bytes)].map(byte => byte.toString(16).padStart(2, '0')).join('');

export const randomToken = () => hexadecimal(crypto.getRandomValues(new Uint8Array(32)));

/** All that the Master is told of a new token. */
export async function digestOf(text) {
  return hexadecimal(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text)));
}

async function call(path, {origin = active, bearer = token.get(), body, timeout, hint}) {
  let response;
  let reply;

  try {
    response = await fetch(`${origin}/v1/${path.map(encodeURIComponent).join('/')}`, {
      method: body ? 'POST' : 'GET', body, headers: {Authorization: `Bearer ${bearer}`}, cache: 'no-store',
      signal: AbortSignal.timeout(timeout),
    });
    reply = await response.json();
  } catch {
    throw new Refusal(0, {message: `the Master at ${origin} does not answer`, hint});
  }
  if (!response.ok) throw new Refusal(response.status, reply?.error ?? {message: `HTTP status ${response.status}`});
  return reply;
}

/** `path` is an array of the components after /v1/. */
export function get(path) {
  return call(path, {timeout: READ_TIMEOUT_MS});
}

/** Every order is safe to repeat, so it is given again for a while if the Master says that this may help. */
export async function post(path, body = {}, bearer = token.get()) {
  for (const deadline = performance.now() + RETRYING_MS; ;) {
    try {
      return await call(path, {bearer, body: JSON.stringify(body), timeout: ORDER_TIMEOUT_MS,
        hint: 'the order may have been carried out: look before you give it again'});
    } catch (error) {
      if (error.status !== 503 || performance.now() > deadline) throw error;
    }
    await new Promise(resolve => setTimeout(resolve, RETRY_PAUSE_MS));
  }
}

async function probe(origin) {
  const master = await call(['master'], {origin, timeout: PROBE_TIMEOUT_MS, hint: 'check that it runs'});

  if (!master.active) await call(['hosts'], {origin, timeout: PROBE_TIMEOUT_MS}); // its refusal says why
  return origin;
}

/** A question that even a busy Master answers at once. It fails unless the Master in use is the active one. */
export const checkMaster = () => probe(active);

/** Turns to another Master if that is the active one, and returns whether it has. */
export function seekMaster() {
  // A standby checks no token, so one that refuses ours is the active one too.
  const ask = origin => probe(origin).catch(error => (error.status === 401 ? origin : Promise.reject(error)));

  return Promise.any([...ORIGINS].filter(origin => origin !== active).map(ask))
    .then(origin => Boolean(active = origin), () => false);
}

/** Exchanges the code in a link from `coldstore console` for a session. */
export async function beginSession(code) {
  const session = randomToken();
  const seeking = setInterval(seekMaster, PROBE_TIMEOUT_MS);

  try {
    await post(['console', 'sessions'], {sha256: await digestOf(session)}, code);
    token.set(session);
  } finally {
    clearInterval(seeking);
  }
}

/** Repeats a reading while the tab is in view. A slow one is repeated less often, to spare a busy Master. */
export class Poller {
  #round = 0;
  #timer;
  running = false;

  constructor({interval, longest = 15 * interval, read, take, fail}) {
    Object.assign(this, {interval, longest, read, take, fail});
  }

  stop() {
    clearTimeout(this.#timer);
    this.#round++;
    this.running = false;
  }

  async start() {
    this.stop();
    if (document.hidden) return;
    this.running = true;

    const round = this.#round;
    const began = performance.now();
    const [done, result] = await this.read().then(reply => [true, reply], error => [false, error]);
    const rest = done ? Math.min((performance.now() - began) * REST_PER_WORK, this.longest) : 0;

    if (round !== this.#round) return;
    this.#timer = setTimeout(() => this.start(), Math.max(this.interval, rest));
    (done ? this.take : this.fail)(result);
  }
}
