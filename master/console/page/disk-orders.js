// The orders that bring disks in and take them out. orders.js describes an entry.
import {get, post} from './api.js';
import {field} from './dialog.js';
import {el, success, table} from './dom.js';
import {size} from './format.js';

export const isRetiring = disk => disk.state !== 'expired' && ['proposed', 'ordered'].includes(disk.retirement);

/** The bays that hold a disk which is not in the cluster. In the bay of `old`, a new one may have taken its place. */
function baysWithNewDisks(state, old) {
  return [...state.units.values()].flatMap(unit => unit.parts
    .filter(({kind, seen, disk}) => kind === 'disk' && seen &&
      (!disk || state.disks.get(disk)?.gone || (disk === old?.name && !old.online)))
    .map(bay => ({unit: unit.name, bay: bay.name})));
}

/** The fields that say which device is new, and what turns their values into a request. */
function deviceForm(state, old) {
  const hosts = state.status.hosts.filter(host => host.up).map(host => ({host: host.name}))
    .sort((a, b) => (b.host === old?.host) - (a.host === old?.host));
  const places = [...baysWithNewDisks(state, old), ...hosts];

  return {
    fields: [
      field.choice('place', 'The new disk is', places.map(({host, unit, bay}, i) =>
        [i, bay ? `in bay ${bay} of unit ${unit}` : `at a path on host ${host}`])),
      field.text('path', 'Its path, unless it is in a bay', {placeholder: '/dev/disk/by-id/…'}),
      field.text('name', 'Its name', {placeholder: 'the next free one of d1, d2, …'}),
      field.flag('wipe', 'Erase it even if it holds something'),
    ],
    bodyOf({place, path, name, wipe}, {request}) {
      if (!places[place]?.bay && !path?.startsWith('/')) {
        throw {message: 'the whole path of the new device or image file is needed', hint: 'it begins with /'};
      }
      return {request, ...places[place], path, name, wipe};
    },
  };
}

function add(_, state) {
  const {fields, bodyOf} = deviceForm(state);

  return {
    title: 'Add a disk',
    verb: 'Add',
    body: ['Connect it first. It is formatted and tested, and gets data once it is needed.', ...fields],
    async carryOut(values, fresh) {
      const disk = await post(['disks'], bodyOf(values, fresh));

      return success(`Added disk ${disk.name} to host ${disk.host}.${disk.burning_in ? ' Its burn-in has begun.' : ''}`);
    },
  };
}

function replace(old, state) {
  const {fields, bodyOf} = deviceForm(state, old);

  return {
    title: `Replace disk ${old.name}`,
    body: [
      old.online ? `Connect the new disk, and leave ${old.name} in. It is copied, with no loss of redundancy.` :
        `Connect the new disk. ${old.name} is given up for good, and its contents are rebuilt from parity.`,
      ...fields,
    ],
    async carryOut(values, fresh) {
      const {name, by} = await post(['disks', old.name, 'replace'], bodyOf(values, fresh));

      return success(`Disk ${name} takes the place of ${old.name}. ` +
        (by === 'copy' ? `Leave ${old.name} in until it is marked "pull".` : 'The rebuild shows under Long work.'));
    },
  };
}

function retire({name}) {
  return {
    title: `Retire disk ${name}`,
    body: ['Its contents are copied to other disks, with no loss of redundancy. Then it expires.'],
    async preview() {
      const {moves} = await post(['disks', name, 'retire'], {dry_run: true});

      return moves.length === 0 ? el('p', {}, 'It holds nothing.') : table(['Group or volume', 'Role', 'Up to', 'To'],
        moves.map(each => [each.volume ?? each.group.slice(0, 8), each.role, size(each.region_bytes), each.to]));
    },
    async carryOut() {
      await post(['disks', name, 'retire']);
      return success(`Disk ${name} is retiring. Leave it in until it is marked "pull".`);
    },
  };
}

function keep({name}) {
  return {
    title: `Keep disk ${name}`,
    body: ['It stops retiring, and is not retired again unless you say so.'],
    async carryOut() {
      await post(['disks', name, 'retire'], {cancel: true});
      return success(`Disk ${name} stays.`);
    },
  };
}

function fail({name}) {
  return {
    title: `Give up disk ${name}`,
    body: ['It is never used again, and its contents are rebuilt on other disks at once.',
      'This is refused if data would be lost.'],
    async carryOut() {
      await post(['disks', name, 'fail']);
      return success(`Disk ${name} is given up.`);
    },
  };
}

function erase({name}) {
  return {
    title: `Erase disk ${name}`,
    body: ['All of it is overwritten with zeros, which takes a day for 16 TB. That cannot be undone.'],
    async carryOut() {
      await post(['disks', name, 'erase']);
      return success(`Disk ${name} is being erased. Leave it in while it shows under Long work.`);
    },
  };
}

function takeBack({name}) {
  return {
    title: `Take disk ${name} back`,
    body: ['It is empty, and gets data again once its room is needed.'],
    async carryOut() {
      await post(['disks', name, 'retire'], {cancel: true});
      return success(`Disk ${name} is back.`);
    },
  };
}

function forget({name}) {
  return {
    title: `Forget disk ${name}`,
    body: ['It leaves the records. Nothing on it is erased, and it can be added again as a new disk.'],
    async carryOut() {
      await post(['disks', name, 'forget']);
      return success(`Disk ${name} is forgotten.`);
    },
  };
}

function locate({name}) {
  const labels = {rack: 'Rack', host: 'Host', unit: 'Unit', bay: 'Bay', hub: 'Hub', path: 'Device', added_at: 'Added as'};

  return {
    title: `Locate disk ${name}`,
    body: ['This wakes no disk.'],
    async carryOut() {
      const place = await get(['disks', name, 'location']);

      return table(['What', 'Where'], [
        ...Object.entries(labels).filter(([key]) => place[key]).map(([key, label]) => [label, place[key]]),
        ...place.links.map(link => ['Also', link])]);
    },
  };
}

function setCode(_, {status}) {
  return {
    title: 'Change the code',
    verb: 'Change',
    body: [
      status.code ? `It is ${status.code}: ${status.code_reason}.` : 'There is none yet.',
      'Volumes go on serving, and each piece keeps its old parity until it has the new one.',
      field.text('code', 'Data and parity disks of a group', {required: true, placeholder: 'such as 8+3'}),
    ],
    async carryOut(values) {
      const {code, bytes, survived_hosts: before, survives_hosts: after} = await post(['code'], values);

      return [success(`The code is ${code}.${bytes ? ` The move of ${size(bytes)} shows under Long work.` : ''}`),
        after < before && el('p', {}, `The new groups survive the loss of ${after} hosts, where it was ${before}.`)];
    },
  };
}

const hasRetired = disk => disk.may_be_pulled && disk.online && disk.erasure?.state === 'none' &&
  ['proposed', 'ordered'].includes(disk.retirement);

export const diskOrders = {
  'add-disk': {on: 'disks', label: 'Add a disk', when: (_, {status}) => status.hosts.some(host => host.up), dialog: add},
  'set-code': {on: 'disks', label: 'Change the code', when: (_, {status}) => status.disks_online > 1, dialog: setCode},
  locate: {on: 'disk', label: 'Locate', dialog: locate},
  replace: {on: 'disk', label: 'Replace', when: disk => disk.replaceable, dialog: replace},
  retire: {on: 'disk', label: 'Retire', when: disk => disk.online && disk.state !== 'expired' && !isRetiring(disk),
    dialog: retire},
  keep: {on: 'disk', label: 'Keep', when: isRetiring, dialog: keep},
  erase: {on: 'disk', label: 'Erase', when: disk => disk.online && disk.may_be_pulled && disk.erasure?.state === 'none',
    dialog: erase},
  fail: {on: 'disk', label: 'Give up', when: disk => !disk.online && disk.state !== 'expired', dialog: fail},
  'take-back': {on: 'disk', label: 'Take back', when: hasRetired, dialog: takeBack},
  'forget-disk': {on: 'disk', label: 'Forget', when: disk => disk.may_be_pulled, dialog: forget},
};
