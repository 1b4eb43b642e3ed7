// Signs in, keeps the state up to date, and draws it.
import {certificatesView, keysView, quotasView, tokensView} from './access.js';
import {beginSession, checkMaster, Poller, post, seekMaster, token} from './api.js';
import {chartView, spansView} from './chart.js';
import {detailsView} from './details.js';
import {dismissOutcome, forgetOrders} from './dialog.js';
import {byId, el, findButton, mark, refusal, show} from './dom.js';
import {moment} from './format.js';
import {figuresView, healthView} from './health.js';
import {eventsView, volumesView} from './lists.js';
import {beginOrder, isOrder, offers} from './orders.js';
import {pictureView} from './picture.js';
import {nothingRead, READINGS} from './readings.js';
import {archivesView, bucketsView, spaceView} from './storage.js';
import {tasksView} from './tasks.js';

const freshState = () => ({
  ...nothingRead(),
  failures: new Map(), // by reading: why the last one failed
  heard: new Map(), // by reading: when the last one came
  stale: false, // no Master vouches for what is shown
  // From the person.
  chosen: null, volume: null, span: 'hour', findDisks: '', findVolumes: '',
  open: new Set(), shown: {sites: 16, volumes: 8, events: 8, tasks: 8, archives: 8, buckets: 8, tokens: 8, keys: 8,
    quotas: 8, certificates: 8},
});

let state = freshState();

function take(what, news) {
  const recovered = state.failures.delete(what);

  Object.assign(state, news);
  state.heard.set(what, Date.now() / 1000);
  if (what === 'master' || what === 'status') poll(poller => recovered || !poller.running);
  draw();
}

function fail(what, error) {
  if (error.status === 401 || error.status === 403) return signOut(error);
  state.failures.set(what, error);
  if (what === 'master') seekMaster().then(found => found && refresh());
  return draw();
}

const watch = {interval: 500, longest: 500, read: () => checkMaster().then(() => ({}))};
const pollers = Object.fromEntries(Object.entries({master: watch, ...READINGS}).map(([what, reading]) =>
  [what, new Poller({
    ...reading, read: () => reading.read(state), take: news => take(what, news), fail: error => fail(what, error),
  })]));

function poll(shouldStart) {
  for (const [what, poller] of Object.entries(pollers)) {
    if (!token.get() || READINGS[what]?.when?.(state) === false) poller.stop();
    else if (shouldStart(poller)) poller.start();
  }
}

function refresh() {
  poll(() => true);
}

function signOut(error) {
  token.forget();
  state = freshState();
  refresh();
  forgetOrders();
  for (const field of document.querySelectorAll('input')) field.value = '';
  show('details-title');
  show('sign-in-refusal', error && refusal(error));
  draw();
  byId('token').focus();
}

function signIn(event) {
  const text = byId('token').value.trim();

  event.preventDefault();
  signOut(!/^[ -~]+$/.test(text) && {message: 'a token is one line of plain ASCII', hint: 'copy it again'});
  if (byId('sign-in-refusal').hasChildNodes()) return;
  token.set(text);
  draw();
  refresh();
}

/** Returns whether the address is a link that signs in. Its code is taken out of the browser's history. */
function followLink() {
  const code = location.hash.match(/^#sign-in=(\w*)/)?.[1];

  if (code === undefined) return false;
  history.replaceState(null, '', location.pathname);
  signOut();
  beginSession(code).then(refresh, error => signOut(error.status !== 401 && error.status !== 403 ? error :
    {message: 'that link has been used, or is more than 10 minutes old', hint: 'coldstore console prints a new one'}));
  return true;
}

function notice(title, error, what) {
  return el('div', {class: 'card banner warn'}, el('h2', {}, mark('warn'), title),
    el('p', {}, [error.message, error.hint].filter(Boolean).join('; ')),
    state.heard.has(what) && el('p', {}, `What is shown is from ${moment(state.heard.get(what))}.`));
}

function noticeView({stale, failures}) {
  const what = [...failures.keys()].find(each => !READINGS[each]?.local);

  if (stale) {
    return notice('Health unknown: looking for the active Master', failures.get('master') ?? failures.get('status'),
      'status');
  }
  return what && notice(`Cannot read the ${what}`, failures.get(what), what);
}

function identityView({status, caller, stale}) {
  if (!status) return null;

  const standbys = status.standbys.length ? `standby ${status.standbys.join(', ')}` : 'no standby';
  const name = `${caller.name}${caller.name === caller.role ? '' : ` (${caller.role})`}`;

  return stale ? name : [el('a', {href: status.console}, `Master ${status.master}`), `, ${standbys} · ${name}`];
}

const VIEWS = {
  health: healthView, figures: figuresView, tasks: tasksView, picture: pictureView, volumes: volumesView,
  archives: archivesView, buckets: bucketsView, space: spaceView, tokens: tokensView, keys: keysView,
  quotas: quotasView, certificates: certificatesView,
  events: eventsView, spans: spansView, chart: () => chartView(state, byId('chart').clientWidth),
  'details-body': () => state.chosen && detailsView(state),
  ...Object.fromEntries(['disks', 'volumes', 'tokens', 'keys', 'quotas'].map(list =>
    [`${list}-orders`, () => offers(list, {}, state)])),
};

function draw() {
  state.stale = state.failures.has('master') || state.failures.has('status');
  state.volume = state.chosen?.action === 'volume' ? state.volumes.get(state.chosen.name) : null;
  byId('sign-in').hidden = Boolean(token.get());
  byId('sign-out').hidden = !token.get();
  byId('cluster').hidden = byId('nav').hidden = !state.status;
  byId('cluster').classList.toggle('stale', state.stale);
  byId('health').hidden = byId('confirm-offer').disabled = state.stale;
  for (const node of document.querySelectorAll('.for-admins')) node.hidden = state.caller?.role !== 'admin';
  if (!state.status) byId('details').close();
  document.title = ['coldstore', state.stale ? 'no answer' : state.status?.health].filter(Boolean).join(': ');
  show('identity', identityView(state));
  show('notice', noticeView(state));
  for (const [id, view] of Object.entries(VIEWS)) show(id, state.status && view(state));
}

function choose(name, action) {
  state.chosen = {action, name};
  show('details-title', `${action[0].toUpperCase()}${action.slice(1)} ${name}`);
  byId('details').showModal();
}

/** What was chosen may have moved to another host meanwhile. */
function leaveDetails() {
  const {chosen} = state;

  if (byId('details').open) return;
  state.chosen = null;
  draw();
  if (chosen) findButton(byId('cluster'), chosen)?.focus();
}

const handlers = {
  disk: choose,
  host: choose,
  volume: choose,
  dismiss: dismissOutcome,
  toggle: name => state.open.delete(name) || state.open.add(name),
  more: list => (state.shown[list] *= 4),
  span(span) {
    state.span = span;
    pollers.watts.start();
  },
  'sign-out'() {
    post(['console', 'sign-out']).catch(() => 'the session ends by itself');
    signOut();
  },
};

document.addEventListener('click', ({target}) => {
  const {action, name} = target.closest('[data-action]')?.dataset ?? {};

  if (!action) return;
  if (isOrder(action)) beginOrder(action, name, state, refresh);
  else handlers[action](name, action);
  draw();
});
for (const [id, key] of [['find-disks', 'findDisks'], ['find-volumes', 'findVolumes']]) {
  byId(id).addEventListener('input', ({target}) => {
    state[key] = target.value;
    draw();
  });
}
byId('sign-in').addEventListener('submit', signIn);
byId('details').addEventListener('close', leaveDetails);
document.addEventListener('visibilitychange', refresh);
window.addEventListener('hashchange', followLink);
new ResizeObserver(() => requestAnimationFrame(draw)).observe(byId('chart'));
if (!followLink()) (token.get() ? refresh : signOut)();
