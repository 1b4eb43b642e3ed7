// All hosts and disks. A large cluster is a list of units and lone hosts, of which any can be opened.
import {badge, button, el, svg} from './dom.js';
import {count, matches, number} from './format.js';
import {moreButton} from './lists.js';
import {hostCards, isTroubled} from './tree.js';

const DISKS_DRAWN = 256;
const HOSTS_DRAWN = 24;
const POWERS = ['spinning', 'standby', 'off', 'offline'];

/** A site is a unit, or a host that is in none. */
function sitesOf(state) {
  const sites = new Map();

  for (const host of state.status.hosts) {
    const title = host.unit ? `Unit ${host.unit}` : `Host ${host.name}`;

    if (!sites.has(title)) sites.set(title, {title, inUnit: host.unit !== '', unit: state.units.get(host.unit),
      hosts: []});
    sites.get(title).hosts.push(host);
  }
  return [...sites.values()].map(site =>
    ({...site, disks: site.hosts.flatMap(host => state.disksOf.get(host.name) ?? [])}));
}

function siteView({inUnit, unit, hosts}, state) {
  return [
    inUnit && !unit?.parts.length && state.fabricKnown &&
      el('p', {}, badge('warn', 'No Controller describes the fabric, so hubs and switches are not drawn.')),
    el('div', {class: 'hosts'}, hostCards(hosts, unit, state)),
    unit?.faults.map(({what}) => el('p', {class: 'fault'}, badge('bad', what))),
  ];
}

function wholeView(sites, state) {
  const lone = sites.filter(site => !site.inUnit).flatMap(site => site.hosts);

  return [
    sites.filter(site => site.inUnit).map(site => [el('h3', {}, site.title), siteView(site, state)]),
    lone.length > 0 && [el('h3', {}, 'Without a fabric'), siteView({hosts: lone}, state)],
  ];
}

function troublesOf({hosts, disks, unit}) {
  return [
    [hosts.filter(host => !host.up).length, 'host'],
    [disks.filter(isTroubled).length, 'disk'],
    [unit?.faults.length ?? 0, 'part'],
  ].filter(([amount]) => amount > 0).map(([amount, noun]) => count(amount, noun));
}

function powerBar(tally, total) {
  let x = 0;

  return svg('svg', {class: 'bar', viewBox: `0 0 ${total || 1} 1`, preserveAspectRatio: 'none', 'aria-hidden': 'true'},
    tally.map(([power, width]) => svg('rect', {class: power, x: (x += width) - width, width, height: 1})));
}

function siteRow(site, state) {
  const open = state.open.has(site.title);
  const tally = POWERS
    .map(power => [power, site.disks.filter(disk => (disk.online ? disk.power : 'offline') === power).length])
    .filter(([, amount]) => amount > 0);

  return el('div', {class: 'site'},
    button('toggle', site.title, {class: 'site-row', 'aria-expanded': String(open)},
      el('strong', {}, site.title),
      site.troubles.length ? badge('bad', `${site.troubles.join(', ')} out`) : badge('good', 'in service'),
      powerBar(tally, site.disks.length),
      el('span', {}, tally.map(([power, amount]) => `${number(amount)} ${power}`).join(', ') || 'no disks')),
    open && siteView(site, state));
}

function listView(sites, state) {
  const found = sites
    .filter(({title, hosts, disks}) => matches(state.findDisks, title, ...[...hosts, ...disks].map(({name}) => name)))
    .map(site => ({...site, troubles: troublesOf(site)}))
    .sort((a, b) => Math.sign(b.troubles.length) - Math.sign(a.troubles.length));

  return [
    found.slice(0, state.shown.sites).map(site => siteRow(site, state)),
    found.length === 0 && el('p', {class: 'quiet'}, 'Nothing has such a name.'),
    moreButton('sites', found.length, state),
  ];
}

export function pictureView(state) {
  const {hosts, disk_count: disks} = state.status;

  if (hosts.length === 0) return el('p', {class: 'quiet'}, 'No host has reported yet.');
  return (disks > DISKS_DRAWN || hosts.length > HOSTS_DRAWN ? listView : wholeView)(sitesOf(state), state);
}
