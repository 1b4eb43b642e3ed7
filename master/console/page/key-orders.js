// The orders about the key of an encrypted cluster. orders.js describes an entry. The operator's copy of the key file
// is read in the browser, and only the ids of its keys are sent.
import {post} from './api.js';
import {field} from './dialog.js';
import {success} from './dom.js';

const FILE_LIMIT = 65536;

async function idOf(digits) {
  const bytes = Uint8Array.from(digits.match(/../g), pair => parseInt(pair, 16));
  const key = await crypto.subtle.importKey('raw', bytes, {name: 'HMAC', hash: 'SHA-256'}, false, ['sign']);
  const digest = new Uint8Array(await crypto.subtle.sign('HMAC', key, new TextEncoder().encode('key id')));

  return [...digest.slice(0, 8)].map(byte => byte.toString(16).padStart(2, '0')).join('');
}

/** It takes only what the commands would take too, so that a copy which passes can be relied on. */
async function idsIn(file) {
  if (!file) throw {message: 'choose your saved copy of the key file'};

  const lines = (await file.slice(0, FILE_LIMIT).text()).split(/[\r\n]/)
    .map(line => line.replace(/#.*|[ \t]/g, '').toLowerCase()).filter(line => line && line !== 'coldstore-key1');

  if (file.size > FILE_LIMIT || lines.length === 0 || !lines.every(line => /^[0-9a-f]{64}$/.test(line))) {
    throw {message: `${file.name} is not a key file in plain text`, hint: 'coldstore key saved COPY says more'};
  }
  return Promise.all(lines.map(idOf));
}

function confirmCopy() {
  return {
    title: 'Check the copy of the key',
    verb: 'Check',
    body: ['If the key is lost, all data is lost for good. Copy the key file to a safe place away from the cluster.',
      field.file('copy', 'The saved copy')],
    async carryOut({copy}) {
      await post(['key', 'saved'], {keys: await idsIn(copy)});
      return success('The copy opens every volume. Keep it safe, and away from the disks.');
    },
  };
}

function change() {
  return {
    title: 'Change the key',
    verb: 'Change',
    body: ['The newest key of the key file becomes the cluster\'s, and older copies of the file then open nothing.',
      'No data is rewritten. Save a new copy of the file first.', field.file('copy', 'The new copy')],
    async carryOut({copy}) {
      const {key, absent_disks: disks, unasked_masters: masters} =
        await post(['key', 'change'], {keys: await idsIn(copy)});

      return success(`The cluster's key is now ${key}.` +
        (disks.length ? ` The former key still opens ${disks.join(', ')}, until they are online.` : '') +
        (masters.length ? ` ${masters.join(', ')} did not answer, and must have the new file before leading.` : ''));
    },
  };
}

const hasProblem = kind => (_, {status}) => status.problems.some(problem => problem.kind === kind);

export const keyOrders = {
  'confirm-key': {on: 'volumes', label: 'Check the key\'s copy', when: hasProblem('unsaved-key'), dialog: confirmCopy},
  'change-key': {on: 'volumes', label: 'Change the key', when: hasProblem('key-change'), dialog: change},
};
