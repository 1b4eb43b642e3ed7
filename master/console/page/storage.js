// The archives, the buckets, and where the disks' room goes.
import {badge, el, refusal, table} from './dom.js';
import {day, moment, number, size} from './format.js';
import {listOf} from './lists.js';
import {ARCHIVE_PREFIX, GATEWAY_SERVICE, isArchive} from './services.js';

const PARTS = [['used', 'Used'], ['free', 'Free'], ['parity', 'Parity'], ['reserve', 'Kept for a rebuild'],
  ['stranded', 'Stranded'], ['overhead', 'Overhead']];

/** By a check of the archive, or by scrubs of all its disks, whichever was later. */
function readThrough(service, {checks}) {
  const {last_scrub: scrub, last_check: check} = checks.get(service) ?? {};
  const last = (check?.time ?? 0) >= (scrub?.time ?? 0) ? check : scrub;

  if (!last) return 'never';
  return last.lost_files || last.lost_blocks ? badge('bad', `${moment(last.time)}, with losses`) : moment(last.time);
}

function conditionOf(service, {status, volumes}) {
  const name = service.slice(ARCHIVE_PREFIX.length);
  const has = kind => status.problems.some(problem => problem.kind === kind && problem.subject === name);
  const states = new Set([...volumes.values()].filter(volume => volume.service === service).map(volume => volume.state));

  if (has('archive')) return badge('bad', 'damaged');
  if (has('copies')) return badge('warn', 'short of copies');
  return states.has('damaged') || states.has('offline') ? badge('warn', 'not all served') : badge('good', 'served');
}

export function archivesView(state) {
  return listOf('archives', state, state.usage?.services.filter(({service}) => isArchive(service)) ?? [],
    'None yet: coldstore archive create makes one.', ['Name', 'State', 'Takes', 'Read through'], ({service, bytes}) =>
      [service.slice(ARCHIVE_PREFIX.length), conditionOf(service, state), size(bytes), readThrough(service, state)]);
}

export function bucketsView(state) {
  if (state.status.gateways.length === 0) return el('p', {class: 'quiet'}, 'There is no S3 gateway.');
  if (state.failures.has('buckets')) return refusal(state.failures.get('buckets'));
  return listOf('buckets', state, [...state.buckets.values()], 'None yet: an S3 client makes them.',
    ['Name', 'Objects', 'Size', 'Read through'], ({name, objects, bytes, quota}) =>
      [name, number(objects), `${size(bytes)}${quota ? ` of ${size(quota)}` : ''}`,
        readThrough(GATEWAY_SERVICE, state)]);
}

function forecastOf({growth_bytes_per_day: growth, full_at: full}) {
  if (growth === null) return 'It is too early to say when the cluster will be full.';
  return full ? `At ${size(growth)} a day, the cluster will be full on ${day(full)}.` :
    'At the present rate, the cluster will not be full.';
}

export function spaceView({space, usage}) {
  return space && [
    table(['Part', 'Size', `Share of ${size(space.raw_bytes)}`],
      PARTS.map(([part, label]) => [label, size(space[`${part}_bytes`]),
      el('progress', {value: space[`${part}_bytes`] / Math.max(space.raw_bytes, 1), 'aria-label': label})])),
    space.stranded.map(({bytes, why, action}) =>
      el('p', {class: 'note'}, `${size(bytes)} are stranded: ${why}. Next: ${action}.`)),
    usage && el('p', {class: 'note'}, forecastOf(usage)),
  ];
}
