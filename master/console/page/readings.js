// What the page reads from the Master, and how often. Every reading comes from memory, so none wakes a disk.
import {get} from './api.js';

const byName = items => new Map(items.map(item => [item.name, item]));
const isAdmin = ({caller}) => caller?.role === 'admin';
const hasGateways = ({status}) => status?.gateways?.length > 0;

function grouped(items, key) {
  const groups = new Map();

  for (const item of items) (groups.get(item[key]) ?? groups.set(item[key], []).get(item[key])).push(item);
  return groups;
}

async function readStatus({caller}) {
  return {caller: caller ?? await get(['whoami']), status: await get(['status'])};
}

/** A disk that was let go and has been pulled leaves nothing to look at. */
async function readDisks() {
  const disks = (await get(['disks'])).disks.filter(disk => !disk.gone || disk.replaceable);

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

async function readTasks() {
  const {tasks, schedule} = await get(['tasks']);

  return {tasks, schedule: byName(schedule.map(entry => ({...entry, name: entry.kind})))};
}

async function readChecks() {
  return {checks: new Map((await get(['checks'])).services.map(entry => [entry.service, entry]))};
}

/** For a reply that is a list of named things, which has the name of the path's end. */
function listAt(...path) {
  return async () => ({[path.at(-1)]: byName((await get(path))[path.at(-1)])});
}

/** The same for things whose name is in the field `key`. */
function listBy(list, key) {
  return async () => ({[list]: byName((await get([list]))[list].map(item => ({...item, name: item[key]})))});
}

/**
 * `read` returns the fields of the state to replace, and is called only `when` that holds. The failure of a `local`
 * reading is shown by its own section.
 */
export const READINGS = {
  status: {interval: 1000, read: readStatus},
  disks: {interval: 1000, read: readDisks},
  fabric: {interval: 2000, read: readFabric},
  tasks: {interval: 2000, read: readTasks},
  groups: {interval: 3000, read: readGroups},
  volumes: {interval: 3000, read: listAt('volumes')},
  events: {interval: 3000, read: () => get(['events'])},
  watts: {interval: 5000, read: async ({span}) => ({history: await get(['watts', span])})},
  buckets: {interval: 5000, read: listAt('s3', 'buckets'), when: hasGateways, local: true},
  tokens: {interval: 5000, read: listAt('tokens'), when: isAdmin},
  keys: {interval: 5000, read: listAt('s3', 'keys'), when: isAdmin},
  quotas: {interval: 5000, read: listBy('quotas', 'service'), when: isAdmin},
  certificates: {interval: 10000, read: listBy('certificates', 'machine'), when: isAdmin},
  usage: {interval: 5000, read: async () => ({usage: await get(['usage'])})},
  checks: {interval: 10000, read: readChecks},
  space: {interval: 10000, read: async () => ({space: await get(['space'])})},
};

export const nothingRead = () => ({
  caller: null, status: null, history: null, usage: null, space: null, events: [], tasks: [], fabricKnown: false,
  disks: new Map(), disksOf: new Map(), volumes: new Map(), units: new Map(), filling: new Set(),
  schedule: new Map(), checks: new Map(), buckets: new Map(), tokens: new Map(), keys: new Map(),
  quotas: new Map(), certificates: new Map(),
});
