// One host with its disks: as its USB tree is now, or side by side where no fabric is known.
import {isRetiring} from './disk-orders.js';
import {badge, button, el, mark} from './dom.js';
import {count, matches, number} from './format.js';

const TILES_SHOWN = 512;

/** Failed, unless it was only let go. */
export function isTroubled(disk) {
  return disk.state !== 'expired' && (!disk.online || disk.problem !== '' || disk.smart?.failing === true);
}

/** What there is to say of a disk beside its power, in one word, or ''. */
function remarkOn(disk, {filling}) {
  if (disk.erasure?.state === 'ordered') return 'erasing';
  if (disk.may_be_pulled) return 'pull';
  if (disk.state === 'expired') return 'expired';
  if (disk.online && isTroubled(disk)) return disk.problem ? 'problem' : 'failing';
  if (isRetiring(disk)) return 'retiring';
  if (disk.burning_in) return 'burn-in';
  return filling.has(disk.name) ? 'filling' : '';
}

function roleIn(volume, disk) {
  if (volume?.disks.includes(disk.name)) return 'data';
  return volume?.parity_disks.includes(disk.name) ? 'parity' : '';
}

function diskTile(disk, state, stuck) {
  const power = disk.online ? disk.power : 'offline';
  const role = roleIn(state.volume, disk);
  const remark = role || (stuck ? `${stuck.name} stuck` : remarkOn(disk, state));
  const faded = state.volume ? !role : !matches(state.findDisks, disk.name, disk.host, disk.unit);
  const troubled = isTroubled(disk) || stuck;

  return button('disk', disk.name, {
    class: ['tile', power, troubled && 'troubled', faded && 'faded'].filter(Boolean).join(' '),
    title: disk.name,
    'aria-label': [`Disk ${disk.name}`, power, remark].filter(Boolean).join(', '),
  }, el('strong', {}, troubled && mark('bad'), disk.name), el('small', {}, power),
  remark && el('small', {class: 'remark'}, remark));
}

function bayTile(bay) {
  return el('span', {class: 'tile vacant'}, el('strong', {}, bay.name), el('small', {}, bay.seen ? 'unused' : 'empty'));
}

/** The hubs and bays that hang off a part, each with the switches on its cable. */
function devicesBelow(below, name, switches = []) {
  return (below.get(name) ?? []).flatMap(part =>
    (part.kind === 'switch' ? devicesBelow(below, part.name, [...switches, part]) : [{part, switches}]));
}

function partLabel(part) {
  const note = part.fault ?? (part.kind === 'hub' && !part.powered ? 'off' : '');

  return el('span', {class: `part ${part.kind} ${part.fault ? 'troubled' : note}`, title: `${part.kind} ${part.name}`},
    part.fault && mark('bad'), part.name, note && el('small', {}, ` ${note}`));
}

/** `drawn` gets the names of the disks. */
function branch(name, label, unit, state, drawn) {
  const devices = devicesBelow(unit.below, name);
  const tiles = devices.filter(({part}) => part.kind === 'disk').map(({part, switches}) => {
    const disk = state.disks.get(part.disk);

    drawn.add(part.disk);
    return disk ? diskTile(disk, state, switches.find(({fault}) => fault)) : bayTile(part);
  });
  const hubs = devices.filter(({part}) => part.kind === 'hub').map(({part, switches}) =>
    el('li', {}, branch(part.name, [...switches, part].map(partLabel), unit, state, drawn)));

  return [
    (label || tiles.length > 0) && el('div', {class: 'branch'}, label && el('span', {class: 'parts'}, label),
      tiles.length > 0 && el('span', {class: 'tiles'}, tiles)),
    hubs.length > 0 && el('ul', {}, hubs),
  ];
}

export function hostCondition(host) {
  if (!host.up) return badge('bad', host.drained ? 'down, drained' : 'down');
  if (host.drained) return badge('plain', 'drained');
  return host.serving ? badge('good', 'up') : badge('warn', 'not serving');
}

function controllerNote(host, unit) {
  if (unit?.controller === host.name) return 'Controller';
  return unit?.backups.includes(host.name) ? 'backup Controller' : '';
}

function looseTiles(disks, state) {
  const rank = disk => (matches(state.findDisks, disk.name) ? 0 : 2) + (isTroubled(disk) ? 0 : 1);
  const rest = disks.length - TILES_SHOWN;
  const shown = rest > 0 ? [...disks].sort((a, b) => rank(a) - rank(b)).slice(0, TILES_SHOWN) : disks;

  return el('div', {class: 'tiles loose'}, shown.map(disk => diskTile(disk, state)),
    rest > 0 && el('span', {class: 'quiet'}, `and ${number(rest)} more`));
}

/** Disks that a tree of the unit shows are not repeated beside it: while one moves, the two may disagree. */
export function hostCards(hosts, unit, state) {
  const drawn = new Set();
  const trees = hosts.map(host => unit && branch(host.name, null, unit, state, drawn));

  return hosts.map((host, i) => {
    const disks = state.disksOf.get(host.name) ?? [];
    const loose = disks.filter(disk => !drawn.has(disk.name));

    return el('div', {class: `host ${host.up ? '' : 'troubled'}`, role: 'group', 'aria-label': `Host ${host.name}`},
      el('div', {class: 'host-name'}, button('host', host.name, {'aria-label': `Host ${host.name}`}, host.name),
        hostCondition(host),
        el('span', {class: 'quiet'}, [count(disks.length, 'disk'),
          controllerNote(host, unit)].filter(Boolean).join(' · '))),
      el('div', {class: 'tree'}, trees[i]),
      loose.length > 0 && looseTiles(loose, state));
  });
}
