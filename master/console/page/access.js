// The tokens and the S3 keys.
import {el} from './dom.js';
import {day, names} from './format.js';
import {listOf} from './lists.js';
import {offers} from './orders.js';

const buttons = (kind, subject, state) => el('span', {class: 'buttons'}, offers(kind, subject, state));

function rightsOf({role, services, mode}) {
  return role === 'service' ? `${names(services, 3)}${mode === 'full' ? '' : ` (${mode})`}` : role;
}

export function tokensView(state) {
  return listOf('tokens', state, [...state.tokens.values()], "None but the first administrator's.",
    ['Name', 'Rights', 'Issued', ''], token => [token.name, rightsOf(token), token.issued ? day(token.issued) : '',
      buttons('token', token, state)]);
}

export function keysView(state) {
  return listOf('keys', state, [...state.keys.values()], state.status.gateways.length ? 'None yet.' :
    'There is no S3 gateway.',
    ['Name', 'Rights', 'Buckets', 'Issued', ''],
    key => [key.name, key.mode, names(key.buckets, 3) || 'its own', day(key.issued), buttons('key', key, state)]);
}
