// Calls the Master that served the page, with the token of this tab.

const READ_TIMEOUT_MS = 15000;
const ORDER_TIMEOUT_MS = 330000;
const REST_PER_WORK = 10;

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

async function call(method, path, body, timeout, hint) {
  let response;
  let reply;

  try {
    response = await fetch(`/v1/${path.map(encodeURIComponent).join('/')}`, {
      method, body, headers: {Authorization: `Bearer ${token.get()}`}, cache: 'no-store',
      signal: AbortSignal.timeout(timeout),
    });
    reply = await response.json();
  } catch {
    throw new Refusal(0, {message: 'the Master does not answer', hint});
  }
  if (!response.ok) throw new Refusal(response.status, reply?.error ?? {message: `HTTP status ${response.status}`});
  return reply;
}

/** `path` is an array of the components after /v1/. */
export function get(path) {
  return call('GET', path, undefined, READ_TIMEOUT_MS, 'check that it runs, or open the page of another Master');
}

export function post(path, body = {}) {
  return call('POST', path, JSON.stringify(body), ORDER_TIMEOUT_MS,
    'the order may have been carried out: look before you give it again');
}

/** Repeats a reading while the tab is in view. A slow one is repeated less often, to spare a busy Master. */
export class Poller {
  #round = 0;
  #timer;

  constructor(interval, read, take, fail) {
    Object.assign(this, {interval, read, take, fail});
  }

  stop() {
    clearTimeout(this.#timer);
    this.#round++;
  }

  async start() {
    this.stop();
    if (document.hidden) return;

    const round = this.#round;
    const began = performance.now();
    const deliver = await this.read().then(reply => () => this.take(reply), error => () => this.fail(error));
    const rest = Math.min((performance.now() - began) * REST_PER_WORK, 15 * this.interval);

    if (round !== this.#round) return;
    this.#timer = setTimeout(() => this.start(), Math.max(this.interval, rest));
    deliver();
  }
}
