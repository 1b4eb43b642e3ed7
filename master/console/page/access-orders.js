// The orders for tokens, S3 keys, quotas and certificates. orders.js describes an entry.
import {digestOf, post} from './api.js';
import {field} from './dialog.js';
import {secret, success} from './dom.js';
import {parseSize, size} from './format.js';

const FIRST_ADMIN = 'admin'; // the Masters have it from their files
const HOUR = 3600;
const MODES = ['full', 'read-only', 'append-only'].map(mode => [mode, mode]);

const LIFETIMES = [[1, 'in a day'], [30, 'in 30 days'], [90, 'in 90 days'], [365, 'in a year']];

const expiryIn = days => days && (Number(days) && Math.floor(Date.now() / 1000) + days * 24 * HOUR);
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
      field.choice('days', 'It expires', [['', 'never'], ...LIFETIMES]),
    ],
    async carryOut({name, role, services, mode, days}, {token}) {
      await post(['tokens'], {name, role, mode, services: wordsOf(services), expires: expiryIn(days),
        sha256: await digestOf(token)});
      return shownOnce('the token', token);
    },
  };
}

function rotateToken({name}) {
  return {
    title: `Rotate token ${name}`,
    body: [field.choice('grace', 'The old token stops working',
      [[0, 'at once'], [HOUR, 'in an hour'], [24 * HOUR, 'in a day']]),
    field.choice('days', 'The new one expires', [['', 'as the old one would have'], ...LIFETIMES, [0, 'never']])],
    async carryOut({grace, days}, {token}) {
      await post(['tokens', name, 'rotate'], {grace: Number(grace), expires: expiryIn(days),
        sha256: await digestOf(token)});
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

function setQuota({service}) {
  return {
    title: service ? `Change the quota of ${service}` : 'Set a quota',
    verb: 'Set',
    body: [
      "It limits the total size of the service's volumes. Those that exist stay as they are.",
      !service && field.text('service', 'Service', {required: true, placeholder: 'such as mail or archive.home'}),
      field.text('quota', 'Quota', {required: true, placeholder: 'such as 500G, or none'}),
    ],
    async carryOut(values) {
      const quota = values.quota === 'none' ? 0 : parseSize(values.quota);
      const set = await post(['quotas', service ?? values.service], {quota});

      return success(quota ? `Service ${set.service} has used ${size(set.used_bytes)} of ${size(quota)}.` :
        `Service ${set.service} has no quota.`);
    },
  };
}

function revokeCertificates({machine, issued}) {
  return {
    title: `Revoke the certificates of ${machine}`,
    body: [
      'Every daemon refuses the machine from then on, so the cluster treats it as down. ' +
        'It is let in again once coldstore certificate renew has given it a new certificate.',
      field.flag('superseded', 'Only those that are older than the one it uses'),
    ],
    async carryOut({superseded}) {
      await post(['certificates', machine, 'revoke'], superseded ? {before: issued} : {});
      return success(`Revoked the ${superseded ? 'former ' : ''}certificates of ${machine}.`);
    },
  };
}

const isIssued = token => token.name !== FIRST_ADMIN;

export const accessOrders = {
  'create-token': {on: 'tokens', label: 'Create a token', dialog: createToken},
  'rotate-token': {on: 'token', label: 'Rotate', when: isIssued, dialog: rotateToken},
  'revoke-token': {on: 'token', label: 'Revoke', when: isIssued, dialog: revoking('token', 'tokens')},
  'set-quota': {on: 'quotas', label: 'Set a quota', dialog: setQuota},
  'change-quota': {on: 'quota', label: 'Change', dialog: setQuota},
  'revoke-certificate': {on: 'certificate', label: 'Revoke', when: ({revoked}) => !revoked, dialog: revokeCertificates},
  'create-key': {on: 'keys', label: 'Create a key', when: (_, {status}) => status.gateways.length > 0,
    dialog: createKey},
  'revoke-key': {on: 'key', label: 'Revoke', dialog: revoking('key', 's3', 'keys')},
};
