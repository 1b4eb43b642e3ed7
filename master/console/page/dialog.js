// The dialog of an order. It says what will be done, waits for a yes, and then shows the outcome or the refusal.
import {randomToken} from './api.js';
import {button, byId, el, refusal, show} from './dom.js';

let asking = null; // the order in the dialog
let signedIn = {}; // replaced on signing out, after which a late outcome is nobody's
let outcomesShown = 0;

const control = (tag, name, attributes, ...children) => el(tag, {id: `field-${name}`, name, ...attributes}, children);

/** The fields of a dialog. `carryOut` gets their values by name, and an empty one as undefined. */
export const field = {
  text: (name, label, attributes = {}) => el('label', {class: 'field'}, label,
    control('input', name, {autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes})),
  /** `choices` are pairs of a value and its label. */
  choice: (name, label, choices) => el('label', {class: 'field'}, label,
    control('select', name, {}, choices.map(([value, text]) => el('option', {value}, text)))),
  file: (name, label) => el('label', {class: 'field'}, label, control('input', name, {type: 'file'})),
  flag: (name, label, checked = false) => el('label', {class: 'flag'},
    control('input', name, {type: 'checkbox', checked}), label),
};

function valueOf(input) {
  if (input.type === 'file') return input.files[0];
  return input.type === 'checkbox' ? input.checked : input.value.trim() || undefined;
}

function valuesOf(form) {
  return Object.fromEntries([...form.querySelectorAll('[name]')].map(each => [each.name, valueOf(each)]));
}

/** It stays on the page until it is dismissed. */
function showLateOutcome(order, outcome) {
  const name = String(++outcomesShown);

  byId('outcomes').append(el('div', {class: 'card'},
    el('div', {class: 'heading'}, el('h2', {}, order.title), button('dismiss', name, {}, 'Dismiss')), outcome));
}

export function dismissOutcome(name) {
  byId('outcomes').querySelector(`[data-name="${name}"]`).closest('.card').remove();
}

export function forgetOrders() {
  signedIn = {};
  byId('confirm').close();
  for (const id of ['confirm-title', 'confirm-body', 'confirm-outcome', 'outcomes']) show(id);
}

/** Resolves to whether the work succeeded, or to null if the dialog has left the order meanwhile. */
async function step(order, work, waiting, late = () => {}) {
  const owner = signedIn;

  byId('confirm-no').focus();
  byId('confirm-yes').disabled = byId('confirm-body').disabled = true;
  show('confirm-outcome', el('p', {class: 'quiet'}, waiting));

  const [done, outcome] = await work().then(result => [true, result], error => [false, refusal(error)]);

  if (asking === order && byId('confirm').open) {
    show('confirm-outcome', outcome);
    return done;
  }
  if (owner === signedIn) late(order, outcome);
  return null;
}

function enable() {
  byId('confirm-yes').disabled = byId('confirm-body').disabled = false;
}

/**
 * The order has a `title`, a `verb`, a `body` of sentences and fields, and `carryOut(values, fresh)`, which gives it and
 * returns the outcome to show. `fresh` has a random `request` id and `token`, which stay the same if the same values are
 * given again. The optional `preview` returns more to read first, and a refusal of it leaves nothing to confirm.
 */
export function ask(order, afterwards) {
  const [dialog, form, yes, no] = ['confirm', 'confirm-form', 'confirm-yes', 'confirm-no'].map(byId);
  let fresh = null;

  asking = order;
  show('confirm-title', order.title);
  byId('confirm-body').replaceChildren(...order.body.filter(Boolean).map(part =>
    (part.nodeType ? part : el('p', {}, part))));
  show('confirm-outcome');
  Object.assign(yes, {textContent: order.verb, hidden: false});
  Object.assign(no, {textContent: 'Cancel', onclick: () => dialog.close()});
  enable();
  form.oninput = () => (fresh = null);
  form.onsubmit = async event => {
    const values = valuesOf(form);

    event.preventDefault();
    fresh ??= {request: crypto.randomUUID(), token: randomToken()};
    no.textContent = 'Close';

    const done = await step(order, () => order.carryOut(values, fresh),
      'Working. If you close this, it goes on, and its outcome appears on the page.', showLateOutcome);

    if (done) yes.hidden = true;
    if (done === false) enable();
    afterwards();
  };
  dialog.showModal();
  (form.querySelector('input:not([type=checkbox]), select') ?? no).focus();
  if (order.preview) step(order, order.preview, 'Planning.').then(done => done && enable());
}
