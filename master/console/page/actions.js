// The orders. Each says what it will do, waits for a yes, and then shows the outcome or the refusal.
import {post} from './api.js';
import {badge, byId, el, refusal, show, table} from './dom.js';
import {count, names, size} from './format.js';

let asking = null; // the order in the dialog; a late reply to an earlier one must not change that

/**
 * `carryOut` gives the order and returns its outcome. The optional `preview` returns more to read first, and a
 * refusal of it leaves nothing to confirm. Resolves when the dialog closes.
 */
function ask(order) {
  const [dialog, yes, no] = ['confirm', 'confirm-yes', 'confirm-no'].map(byId);

  async function step(work, waiting) {
    yes.disabled = true;
    no.focus();
    show('confirm-outcome', el('p', {class: 'quiet'}, waiting));

    const [done, outcome] = await work().then(result => [true, result], error => [false, refusal(error)]);

    if (asking === order) show('confirm-outcome', outcome);
    return asking === order ? done : null;
  }

  asking = order;
  show('confirm-title', order.title);
  byId('confirm-body').replaceChildren(...order.body);
  show('confirm-outcome');
  Object.assign(yes, {textContent: order.verb, hidden: false, disabled: false});
  no.textContent = 'Cancel';
  yes.onclick = async () => {
    no.textContent = 'Close';

    const done = await step(order.carryOut, 'Working. It goes on if you close this.');

    if (done !== null) Object.assign(yes, {hidden: done, disabled: false});
  };
  dialog.showModal();
  if (order.preview) step(order.preview, 'Planning.').then(done => done && (yes.disabled = false));
  return new Promise(resolve => dialog.addEventListener('close', resolve, {once: true}));
}

function movesOutcome({moves, left = []}) {
  return [
    el('p', {}, badge('good', moves.length ? `Moved ${count(moves.length, 'disk')}.` : 'Done. No disk was moved.')),
    moves.length > 0 && table(['Disk', 'From', 'To'], moves.map(({disk, from, to}) => [disk, from, to])),
    left.length > 0 && el('p', {}, badge('warn', `No fabric can move ${names(left)} now.`)),
  ];
}

function drain(host) {
  return ask({
    title: `Drain host ${host}?`,
    verb: 'Drain',
    body: [el('p', {}, 'Its disks and volumes move to other hosts, and initiators see a short pause. ',
      'It gets nothing more until it is restored.')],
    carryOut: async () => movesOutcome(await post(['hosts', host, 'drain'])),
  });
}

function restore(host) {
  return ask({
    title: `Restore host ${host}?`,
    verb: 'Restore',
    body: [el('p', {}, 'It gets back the disks and volumes that a drain or a crash took from it. ',
      'Initiators see a short pause.')],
    carryOut: async () => movesOutcome(await post(['hosts', host, 'restore'])),
  });
}

/** The hosts that some position of the switches leads a part to. */
function hostsReached(parts, name) {
  const part = parts.get(name);

  return part.kind === 'host' ? [name] : (part.sides ?? [part.to]).flatMap(above => hostsReached(parts, above));
}

function move(name, state) {
  const disk = state.disks.get(name);
  const parts = state.units.get(disk.unit)?.named;
  const reached = parts?.has(disk.bay) ? hostsReached(parts, disk.bay) : null;
  const host = el('select', {id: 'move-host'}, state.status.hosts
    .filter(each => each.unit === disk.unit && each.name !== disk.host && (reached?.includes(each.name) ?? true))
    .map(each => el('option', {value: each.name}, each.name, !each.up && ' (down)', each.drained && ' (drained)')));
  const force = el('input', {id: 'move-force', type: 'checkbox'});

  return ask({
    title: `Move disk ${name} from ${disk.host}?`,
    verb: 'Move',
    body: [
      el('p', {}, 'Volumes follow their first disk, and their initiators see a short pause.'),
      el('p', {}, el('label', {}, 'To host ', host)),
      el('p', {}, el('label', {}, force, ' Force: take along other disks that share a switch')),
    ],
    carryOut: async () =>
      movesOutcome(await post(['moves'], {moves: [{disk: name, host: host.value}], force: force.checked})),
  });
}

function retire(disk) {
  return ask({
    title: `Retire disk ${disk}?`,
    verb: 'Retire',
    body: [el('p', {}, 'Its contents are copied to other disks, with no loss of redundancy. Then it expires for good.')],
    async preview() {
      const {moves} = await post(['disks', disk, 'retire'], {dry_run: true});

      return moves.length === 0 ? el('p', {}, 'It holds nothing.') : table(['Group', 'Role', 'Up to', 'To'],
        moves.map(each => [each.group.slice(0, 8), each.role, size(each.region_bytes), each.to]));
    },
    async carryOut() {
      await post(['disks', disk, 'retire']);
      return el('p', {}, badge('good', `Disk ${disk} is retiring. Leave it in until it is marked "pull".`));
    },
  });
}

function keep(disk) {
  return ask({
    title: `Keep disk ${disk}?`,
    verb: 'Keep',
    body: [el('p', {}, 'It stops retiring, and is not retired again unless you say so.')],
    async carryOut() {
      await post(['disks', disk, 'retire'], {cancel: true});
      return el('p', {}, badge('good', `Disk ${disk} stays.`));
    },
  });
}

export const orders = {drain, restore, move, retire, keep};
