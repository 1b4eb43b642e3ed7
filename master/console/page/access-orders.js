// The orders for tokens and S3 keys. orders.js describes an entry.
import {digestOf, post} from './api.js';
import {field} from './dialog.js';
import {secret, success} from './dom.js';

const FIRST_ADMIN = 'admin'; // the Masters have it from their files
const HOUR = 3600;
const MODES = ['full', 'read-only', 'append-only'].map(mode => [mode, mode]);

const wordsOf = text => text?.split(/[\s,]+/).filter(Boolean);
const shownOnce = (what, text) => [success(`Copy ${what} now. It is not shown again.`), secret(text)];

function createToken() {
  return {
    title: 'Create a token',
    verb: 'Create',
    body: [
      field.text('name', 'Name', {required: true}),
      field.choice('role', 'Role', [['viewer', 'viewer: sees the cluster, and no data'],
        ['service', "service: uses its services' volumes"], ['admin', 'admin: may do anything']]),
      field.text('services', 'Services, for that role', {placeholder: 'such as mail, archive.home'}),
      field.choice('mode', 'Its rights there', MODES),
    ],
    async carryOut({name, role, services, mode}, {token}) {
      await post(['tokens'], {name, role, mode, services: wordsOf(services), sha256: await digestOf(token)});
      return shownOnce('the token', token);
    },
  };
}

function rotateToken({name}) {
  return {
    title: `Rotate token ${name}`,
    body: [field.choice('grace', 'The old token stops working',
      [[0, 'at once'], [HOUR, 'in an hour'], [24 * HOUR, 'in a day']])],
    async carryOut({grace}, {token}) {
      await post(['tokens', name, 'rotate'], {grace: Number(grace), sha256: await digestOf(token)});
      return shownOnce('the new token', token);
    },
  };
}

function createKey() {
  return {
    title: 'Create an S3 key',
    verb: 'Create',
    body: [
      field.text('name', 'Name', {required: true}),
      field.choice('mode', 'Rights', MODES),
      field.text('buckets', 'Only these buckets', {placeholder: 'those that it makes'}),
    ],
    async carryOut({name, mode, buckets}, {request}) {
      const key = await post(['s3', 'keys'], {request, name, mode, buckets: wordsOf(buckets)});

      return shownOnce('the key', [`AWS_ACCESS_KEY_ID=${key.access_key}`, `AWS_SECRET_ACCESS_KEY=${key.secret_key}`,
        `AWS_ENDPOINT_URL=${key.endpoint}`, `AWS_REGION=${key.region}`].join('\n'));
    },
  };
}

function revoking(noun, ...list) {
  return ({name}) => ({
    title: `Revoke ${noun} ${name}`,
    body: ['It stops working at once. The data that it reached stays.'],
    async carryOut() {
      await post([...list, name, 'revoke']);
      return success(`Revoked ${noun} ${name}.`);
    },
  });
}

const isIssued = token => token.name !== FIRST_ADMIN;

export const accessOrders = {
  'create-token': {on: 'tokens', label: 'Create a token', dialog: createToken},
  'rotate-token': {on: 'token', label: 'Rotate', when: isIssued, dialog: rotateToken},
  'revoke-token': {on: 'token', label: 'Revoke', when: isIssued, dialog: revoking('token', 'tokens')},
  'create-key': {on: 'keys', label: 'Create a key', when: (_, {status}) => status.gateways.length > 0,
    dialog: createKey},
  'revoke-key': {on: 'key', label: 'Revoke', dialog: revoking('key', 's3', 'keys')},
};
