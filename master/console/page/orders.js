// Every order that the page can give. To add one, write an entry in the file for its subject:
//
//   retire: {on: 'disk', label: 'Retire', when: (disk, state) => disk.online, dialog: (disk, state) => ({...})}
//
// Its button then appears wherever that subject's orders are offered, `when` it can work. ask() in dialog.js describes
// what `dialog` returns. An order `on` a whole list, such as 'disks', stands in that list's heading.
import {accessOrders} from './access-orders.js';
import {ask} from './dialog.js';
import {diskOrders} from './disk-orders.js';
import {button} from './dom.js';
import {hostOrders} from './host-orders.js';
import {keyOrders} from './key-orders.js';
import {taskOrders} from './task-orders.js';
import {volumeOrders} from './volume-orders.js';

const ORDERS = {...hostOrders, ...diskOrders, ...volumeOrders, ...taskOrders, ...accessOrders, ...keyOrders};

const SUBJECTS = {
  host: ({status}, name) => status.hosts.find(host => host.name === name),
  disk: ({disks}, name) => disks.get(name),
  volume: ({volumes}, name) => volumes.get(name),
  kind: ({schedule}, name) => schedule.get(name),
  token: ({tokens}, name) => tokens.get(name),
  key: ({keys}, name) => keys.get(name),
  quota: ({quotas}, name) => quotas.get(name),
  certificate: ({certificates}, name) => certificates.get(name),
};

export const findSubject = (kind, name, state) => (SUBJECTS[kind] ? SUBJECTS[kind](state, name) : {});

export const isOrder = action => Object.hasOwn(ORDERS, action);

/** The buttons for a subject. There are none for a viewer, or while no Master answers. */
export function offers(kind, subject, state) {
  if (state.caller.role !== 'admin' || state.stale) return [];
  return Object.entries(ORDERS).filter(([, {on, when}]) => on === kind && (when?.(subject, state) ?? true))
    .map(([action, {label}]) => button(action, subject.name ?? '', {}, `${label}…`));
}

export function beginOrder(action, name, state, afterwards) {
  const order = ORDERS[action];

  ask({verb: order.label, ...order.dialog(findSubject(order.on, name, state), state)}, afterwards);
}
