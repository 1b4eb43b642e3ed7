// The orders for volumes. orders.js describes an entry.
import {get, post} from './api.js';
import {field} from './dialog.js';
import {secret, success} from './dom.js';
import {parseSize, size} from './format.js';
import {isManaged} from './services.js';

const SIZE_FIELD = {required: true, placeholder: 'such as 500G or 2T'};

function create(_, {status}) {
  const withParity = [['sync', 'sync: a write waits for its parity'],
    ['deferred', 'deferred: parity follows within seconds']];

  return {
    title: 'Create a volume',
    verb: 'Create',
    body: [
      `It reads as zeros. ${size(status.free_bytes)} are free.`,
      field.text('name', 'Name', {required: true}),
      field.text('size', 'Size', SIZE_FIELD),
      field.choice('protect', 'Protection', [...(status.code ? withParity : []),
        ['local', 'local: it is lost with its disk']]),
      field.text('service', 'The service that owns it', {placeholder: 'none'}),
    ],
    async carryOut(values, {request}) {
      const volume = await post(['volumes'], {...values, request, size: parseSize(values.size)});

      return success(`Created volume ${volume.name}, of ${size(volume.size)}. Its details have its iSCSI URL.`);
    },
  };
}

function showUrl({name}) {
  return {
    title: `Show the URL of volume ${name}`,
    verb: 'Show',
    body: ['Anyone who has it can read and write the volume.'],
    async carryOut() {
      const access = await get(['volumes', name, 'access']);

      return secret(`iscsi://${access.user}%${access.secret}@${access.url_portal}/${access.target}/${access.lun}`);
    },
  };
}

function grow({name, size: present}) {
  return {
    title: `Grow volume ${name}`,
    body: [`It has ${size(present)}, and may be in use meanwhile. It cannot shrink again.`,
      field.text('size', 'New size', SIZE_FIELD)],
    async carryOut(values) {
      const volume = await post(['volumes', name, 'grow'], {size: parseSize(values.size)});

      return success(`Volume ${name} now has ${size(volume.size)}.`);
    },
  };
}

function rename({name, id}) {
  return {
    title: `Rename volume ${name}`,
    body: ['Its URL stays the same, and initiators stay connected.', field.text('name', 'New name', {required: true})],
    async carryOut(values) {
      const volume = await post(['volumes', name, 'rename'], {id, name: values.name});

      return success(`Volume ${name} is now named ${volume.name}.`);
    },
  };
}

function remove({name, id}) {
  return {
    title: `Delete volume ${name}`,
    body: ['Its data is lost for good, even if it is in use.',
      field.text('name', 'Type its name to confirm', {required: true})],
    async carryOut(values) {
      if (values.name !== name) throw {message: `that is not ${name}, so nothing was deleted`};
      await post(['volumes', name, 'delete'], {id});
      return success(`Deleted volume ${name}.`);
    },
  };
}

const isPlain = volume => !isManaged(volume.service);

export const volumeOrders = {
  'create-volume': {on: 'volumes', label: 'Create a volume', when: (_, {status}) => status.disks_online > 0,
    dialog: create},
  url: {on: 'volume', label: 'iSCSI URL', when: isPlain, dialog: showUrl},
  grow: {on: 'volume', label: 'Grow', when: volume => isPlain(volume) && volume.state !== 'offline', dialog: grow},
  rename: {on: 'volume', label: 'Rename', when: isPlain, dialog: rename},
  delete: {on: 'volume', label: 'Delete', when: isPlain, dialog: remove},
};
