// The orders that switch disks between hosts, and forget a host. orders.js describes an entry.
import {post} from './api.js';
import {field} from './dialog.js';
import {badge, el, success, table} from './dom.js';
import {count, names} from './format.js';

const takesWork = host => host.up && !host.drained;

function movesOutcome({moves, left = []}) {
  return [
    success(moves.length ? `Moved ${count(moves.length, 'disk')}.` : 'Done. No disk was moved.'),
    moves.length > 0 && table(['Disk', 'From', 'To'], moves.map(({disk, from, to}) => [disk, from, to])),
    left.length > 0 && el('p', {}, badge('warn', `No fabric can move ${names(left)} now.`)),
  ];
}

/** The hosts that some position of the switches leads a part to. */
function hostsReached(parts, name) {
  const part = parts.get(name);

  return part.kind === 'host' ? [name] : (part.sides ?? [part.to]).flatMap(above => hostsReached(parts, above));
}

function destinationsOf(disk, state) {
  const parts = state.units.get(disk.unit)?.named;
  const reached = parts?.has(disk.bay) ? hostsReached(parts, disk.bay) : [];

  return state.status.hosts.filter(host => takesWork(host) && host.name !== disk.host && reached.includes(host.name));
}

export const hostOrders = {
  drain: {
    on: 'host',
    label: 'Drain',
    when: (host, {status}) => takesWork(host) && status.hosts.filter(takesWork).length > 1,
    dialog: ({name}) => ({
      title: `Drain host ${name}`,
      body: ['Its disks and volumes move to other hosts, and initiators see a short pause. ' +
        'It gets nothing more until it is restored.'],
      carryOut: async () => movesOutcome(await post(['hosts', name, 'drain'])),
    }),
  },
  restore: {
    on: 'host',
    label: 'Restore',
    when: host => host.restorable,
    dialog: ({name}) => ({
      title: `Restore host ${name}`,
      body: ['It gets back the disks and volumes that a drain or a crash took from it. Initiators see a short pause.'],
      carryOut: async () => movesOutcome(await post(['hosts', name, 'restore'])),
    }),
  },
  'forget-host': {
    on: 'host',
    label: 'Forget',
    when: (host, {disks}) => !host.up && [...disks.values()].every(disk => disk.host !== host.name || disk.may_be_pulled),
    dialog: ({name}) => ({
      title: `Forget host ${name}`,
      body: ['It leaves the records, with its expired disks. If it runs again, it joins as a new host.'],
      async carryOut() {
        await post(['hosts', name, 'forget']);
        return success(`Host ${name} is forgotten.`);
      },
    }),
  },
  move: {
    on: 'disk',
    label: 'Move',
    when: (disk, state) => disk.online && destinationsOf(disk, state).length > 0,
    dialog: (disk, state) => ({
      title: `Move disk ${disk.name} from ${disk.host}`,
      body: [
        'Volumes follow their first disk, and their initiators see a short pause.',
        field.choice('host', 'To host', destinationsOf(disk, state).map(({name}) => [name, name])),
        field.flag('force', 'Take along other disks that share a switch'),
      ],
      carryOut: async ({host, force}) => movesOutcome(await post(['moves'], {moves: [{disk: disk.name, host}], force})),
    }),
  },
};
