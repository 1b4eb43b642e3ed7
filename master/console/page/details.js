// All about one disk, host or volume, and the orders that can be given for it.
import {isRetiring} from './disk-orders.js';
import {badge, el} from './dom.js';
import {count, moment, names, number, size} from './format.js';
import {volumeCondition} from './lists.js';
import {findSubject, offers} from './orders.js';
import {hostCondition} from './tree.js';

const NAMES_SHOWN = 64;

function facts(pairs) {
  return el('dl', {class: 'facts'}, Object.entries(pairs).filter(([, value]) => value)
    .map(([label, value]) => [el('dt', {}, label), el('dd', {}, value)]));
}

function ordersView(kind, subject, state) {
  if (state.stale) return el('p', {class: 'quiet'}, 'No Master answers, so this may be out of date.');
  if (state.caller.role !== 'admin') return el('p', {class: 'quiet'}, "Changes need an administrator's token.");
  return el('p', {class: 'buttons'}, offers(kind, subject, state));
}

function routeOf(disk, state) {
  const parts = state.units.get(disk.unit)?.named;
  const route = [];

  for (let part = parts?.get(disk.bay); part; part = parts.get(part.to)) route.push(part.name);
  return route.slice(1).join(' → ');
}

function lastScrubOf({last_scrub: scrub}) {
  if (!scrub) return 'never';
  return `${moment(scrub.time)}: ${count(scrub.repaired_blocks, 'block')} repaired, ${number(scrub.lost_blocks)} lost`;
}

function smartOf({smart}) {
  const known = (key, words) => smart[key] !== null && `${number(smart[key])} ${words}`;

  return smart && [
    smart.failing && 'failing', smart.failing === null && 'no verdict',
    known('reallocated_sectors', 'reallocated'), known('pending_sectors', 'pending'), known('celsius', '°C'),
      `read ${moment(smart.time)}`,
  ].filter(Boolean).join(', ');
}

function volumeNames(state, test) {
  return names([...state.volumes.values()].filter(test).map(({name}) => name), NAMES_SHOWN);
}

function diskDetails(disk, state) {
  return facts({
    Condition: disk.online ? badge('good', 'online') : badge('bad', 'offline'),
    Problem: disk.problem,
    Power: `${disk.power}; ${count(disk.spin_ups, 'start')} so far`,
    State: [disk.state, disk.burning_in && 'burning in', isRetiring(disk) && 'retiring', disk.may_be_pulled &&
      'may be pulled']
      .filter(Boolean).join(', '),
    Host: disk.host,
    Bay: disk.bay && `${disk.bay} of unit ${disk.unit}`,
    Route: routeOf(disk, state),
    Path: disk.path,
    Room: `${size(disk.free_bytes)} free of ${size(disk.capacity_bytes)}`,
    'Data of': volumeNames(state, volume => volume.disks.includes(disk.name)),
    'Parity of': volumeNames(state, volume => volume.parity_disks.includes(disk.name)),
    Repaired: count(disk.repaired_blocks, 'block'),
    Scrub: disk.scrub?.running ? 'under way' : disk.scrub?.problem,
    'Last scrub': lastScrubOf(disk),
    SMART: smartOf(disk),
    Batch: disk.batch,
    Id: disk.id,
  });
}

function hostDetails(host, state) {
  return facts({
    Condition: hostCondition(host),
    Unit: host.unit,
    Rack: host.rack,
    Address: host.address,
    Portal: host.portal,
    Disks: names((state.disksOf.get(host.name) ?? []).map(({name}) => name), NAMES_SHOWN),
    Serves: volumeNames(state, volume => volume.host === host.name),
  });
}

function volumeDetails(volume) {
  return facts({
    State: volumeCondition(volume),
    Unreadable: names(volume.unreadable.map(({offset, length}) => `${size(length)} at byte ${offset}`)),
    'Reads wait until': volume.until,
    Size: size(volume.size),
    Protection: volume.protect,
    Encrypted: volume.encrypted ? 'yes' : '',
    Service: volume.service,
    Host: volume.host,
    'Data on': names(volume.disks, NAMES_SHOWN),
    'Parity on': names(volume.parity_disks, NAMES_SHOWN),
    Created: moment(volume.created),
    Id: volume.id,
  });
}

export function detailsView(state) {
  const {action: kind, name} = state.chosen;
  const subject = findSubject(kind, name, state);
  const view = {disk: diskDetails, host: hostDetails, volume: volumeDetails}[kind];

  return subject ? [view(subject, state), ordersView(kind, subject, state)] : el('p', {}, 'It is gone.');
}
