// The tokens, the S3 keys, the quotas and the machines' certificates.
import {badge, el} from './dom.js';
import {day, names, size} from './format.js';
import {listOf} from './lists.js';
import {offers} from './orders.js';

const buttons = (kind, subject, state) => el('span', {class: 'buttons'}, offers(kind, subject, state));

function rightsOf({role, services, mode}) {
  return role === 'service' ? `${names(services, 3)}${mode === 'full' ? '' : ` (${mode})`}` : role;
}

function expiryOf({expires}) {
  if (!expires) return 'never';
  return expires * 1000 > Date.now() ? day(expires) : badge('warn', 'expired');
}

export function tokensView(state) {
  return listOf('tokens', state, [...state.tokens.values()], "None but the first administrator's.",
    ['Name', 'Rights', 'Issued', 'Expires', ''], token => [token.name, rightsOf(token), token.issued ? day(token.issued) : '',
      expiryOf(token), buttons('token', token, state)]);
}

export function keysView(state) {
  return listOf('keys', state, [...state.keys.values()], state.status.gateways.length ? 'None yet.' :
    'There is no S3 gateway.',
    ['Name', 'Rights', 'Buckets', 'Issued', ''],
    key => [key.name, key.mode, names(key.buckets, 3) || 'its own', day(key.issued), buttons('key', key, state)]);
}

export function quotasView(state) {
  return listOf('quotas', state, [...state.quotas.values()], 'No service has a quota.', ['Service', 'Used', 'Quota', ''],
    quota => [quota.service, size(quota.used_bytes), size(quota.quota), buttons('quota', quota, state)]);
}

export function certificatesView(state) {
  return listOf('certificates', state, [...state.certificates.values()], '', ['Machine', 'Roles', 'Expires', ''],
    certificate => [certificate.machine, names(certificate.roles, 2) || 'any',
      certificate.revoked ? badge('bad', 'revoked') : expiryOf(certificate), buttons('certificate', certificate, state)]);
}
