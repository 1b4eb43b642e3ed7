// Signs in, keeps the state up to date, and draws it. Every reading comes from memory, so none wakes a disk.
import {orders} from './actions.js';
import {get, Poller, token} from './api.js';
import {chartView, spansView} from './chart.js';
import {detailsView} from './details.js';
import {byId, el, findButton, mark, refusal, show} from './dom.js';
import {moment} from './format.js';
import {figuresView, healthView} from './health.js';
import {eventsView, volumesView} from './lists.js';
import {pictureView} from './picture.js';

const byName = items => new Map(items.map(item => [item.name, item]));

function grouped(items, key) {
  const groups = new Map();

  for (const item of items) (groups.get(item[key]) ?? groups.set(item[key], []).get(item[key])).push(item);
  return groups;
}

const freshState = () => ({
  // From the Master.
  caller: null, excuse: null, status: null, history: null, events: [], fabricKnown: false,
  disks: new Map(), disksOf: new Map(), volumes: new Map(), units: new Map(), filling: new Set(),
  failures: new Map(), // by reading: why the last one failed
  heard: new Map(), // by reading: when the last one came
  // From the person.
  chosen: null, volume: null, span: 'hour', findDisks: '', findVolumes: '',
  open: new Set(), shown: {sites: 16, volumes: 8, events: 8},
});

let state = freshState();

/** Only the active Master has a status. Another says why it has none, and which is active. */
async function readStatus() {
  try {
    return {caller: state.caller ?? await get(['whoami']), status: await get(['status']), excuse: null};
  } catch (error) {
    if (error.status !== 503) throw error;
    return {status: null, excuse: error.message};
  }
}

async function readDisks() {
  const {disks} = await get(['disks']);

  return {disks: byName(disks), disksOf: grouped(disks, 'host')};
}

async function readFabric() {
  const units = (await get(['fabric'])).units
    .map(unit => ({...unit, named: byName(unit.parts), below: grouped(unit.parts, 'to')}));

  return {units: byName(units), fabricKnown: true};
}

async function readGroups() {
  const filling = (await get(['groups'])).groups.flatMap(({newcomer, members}) =>
    [newcomer, ...members.filter(({condition}) => condition === 'recovering').map(({disk}) => disk)]);

  return {filling: new Set(filling)};
}

function poller(what, interval, read) {
  return new Poller(interval, read, news => {
    Object.assign(state, news);
    state.failures.delete(what);
    state.heard.set(what, Date.now() / 1000);
    draw();
  }, error => {
    if (error.status === 401 || error.status === 403) return signOut(error);
    if (error.status !== 503) state.failures.set(what, error); // the status says why it is not active
    return draw();
  });
}

const pollers = {
  status: poller('status', 1000, readStatus),
  disks: poller('disks', 1000, readDisks),
  fabric: poller('fabric', 2000, readFabric),
  groups: poller('groups', 3000, readGroups),
  volumes: poller('volumes', 3000, async () => ({volumes: byName((await get(['volumes'])).volumes)})),
  events: poller('events', 3000, () => get(['events'])),
  watts: poller('watts', 5000, async () => ({history: await get(['watts', state.span])})),
};

function refresh() {
  if (token.get()) Object.values(pollers).forEach(each => each.start());
}

function signOut(error) {
  token.forget();
  Object.values(pollers).forEach(each => each.stop());
  state = freshState();
  for (const field of document.querySelectorAll('input')) field.value = '';
  for (const id of ['details-title', 'confirm-title', 'confirm-body', 'confirm-outcome']) show(id);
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

function notice(tone, title, ...lines) {
  return el('div', {class: `card banner ${tone}`}, el('h2', {}, mark(tone), title),
    lines.map(line => line && el('p', {}, line)));
}

function noticeView() {
  const what = state.failures.has('status') ? 'status' : [...state.failures.keys()][0];
  const error = state.failures.get(what);

  if (state.excuse && what !== 'status') {
    return notice('plain', 'This Master does not serve the cluster now', `${state.excuse}.`,
      "Open the active Master's address. This page fills by itself if this one takes over.");
  }
  return error && notice('warn', `Cannot read the ${what}: ${error.message}`, error.hint,
    state.heard.has(what) && `What is shown is from ${moment(state.heard.get(what))}.`);
}

function identityView({status, caller}) {
  if (!status) return null;

  const standbys = status.standbys.length ? `standby ${status.standbys.join(', ')}` : 'no standby';

  return `Master ${status.master}, ${standbys} · ${caller.name}${caller.name === caller.role ? '' : ` (${caller.role})`}`;
}

const VIEWS = {
  health: healthView, figures: figuresView, picture: pictureView, volumes: volumesView, events: eventsView,
  spans: spansView, chart: () => chartView(state, byId('chart').clientWidth),
  'details-body': () => state.chosen && detailsView(state),
};

function draw() {
  const stale = state.failures.has('status');

  byId('sign-in').hidden = Boolean(token.get());
  byId('sign-out').hidden = !token.get();
  byId('cluster').hidden = byId('nav').hidden = !state.status;
  byId('cluster').classList.toggle('stale', stale);
  if (!state.status) for (const id of ['confirm', 'details']) byId(id).close();
  document.title = ['coldstore', stale ? 'no answer' : state.status?.health].filter(Boolean).join(': ');
  state.volume = state.chosen?.action === 'volume' ? state.volumes.get(state.chosen.name) : null;
  show('identity', identityView(state));
  show('notice', noticeView());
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
  toggle: name => state.open.delete(name) || state.open.add(name),
  more: list => (state.shown[list] *= 4),
  span(span) {
    state.span = span;
    pollers.watts.start();
  },
  'sign-out': () => signOut(),
};

document.addEventListener('click', ({target}) => {
  const {action, name} = target.closest('[data-action]')?.dataset ?? {};

  if (!action) return;
  if (action in orders) orders[action](name, state).then(refresh);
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
new ResizeObserver(() => requestAnimationFrame(draw)).observe(byId('chart'));
if (token.get()) draw();
else signOut();
refresh();
