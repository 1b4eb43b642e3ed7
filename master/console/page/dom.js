// Builds elements, and brings the page up to date with them. A string always becomes a text node.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== null && value !== undefined) node.setAttribute(name, value === true ? '' : value);
  }
  node.append(...present(children));
  return node;
}

/** Children may be nested in arrays, and `condition && child` may leave one out. */
function present(children) {
  return children.flat(Infinity).filter(child => child || child === 0);
}

export const byId = id => document.getElementById(id);

export function el(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** A click on it begins the order `action`, or runs that handler in main.js, with `name`. */
export function button(action, name, attributes, ...children) {
  return el('button', {type: 'button', 'data-action': action, 'data-name': name, ...attributes}, children);
}

const MARKS = {good: '✓', warn: '!', bad: '✕', plain: '–'};

/** The sign that says what the colour of a tone says. */
export function mark(tone) {
  return el('span', {class: `mark ${tone}`, 'aria-hidden': 'true'}, MARKS[tone]);
}

export function badge(tone, text) {
  return el('span', {class: `badge ${tone}`}, mark(tone), text);
}

export function success(text) {
  return el('p', {}, badge('good', text));
}

/** One click selects all of it. */
export function secret(text) {
  return el('pre', {class: 'secret'}, text);
}

export function refusal(error) {
  return el('div', {class: 'refusal'}, el('p', {}, mark('bad'), el('strong', {}, error.message)),
    error.hint && el('p', {}, error.hint));
}

export function table(headings, rows) {
  return el('div', {class: 'scroll'}, el('table', {},
    el('thead', {}, el('tr', {}, headings.map(text => el('th', {scope: 'col'}, text)))),
    el('tbody', {}, rows.map(cells => el('tr', {},
      cells.map((cell, i) => el('td', {'data-heading': headings[i]}, cell)))))));
}

function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName) {
    old.replaceWith(fresh);
  } else if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.textContent = fresh.data;
  } else {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const {name, value} of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    morphChildren(old, fresh);
  }
}

function morphChildren(old, fresh) {
  const olds = [...old.childNodes];
  const freshes = [...fresh.childNodes];

  freshes.forEach((child, i) => (i < olds.length ? morph(olds[i], child) : old.append(child)));
  olds.slice(freshes.length).forEach(child => child.remove());
}

export function findButton(root, {action, name}) {
  return [...root.querySelectorAll('[data-action]')]
    .find(({dataset}) => dataset.action === action && dataset.name === name);
}

/** Changes only what differs, so that selections and scrolling last. The focus follows its button. */
export function show(id, ...children) {
  const root = byId(id);
  const focused = root.contains(document.activeElement) ? {...document.activeElement.dataset} : {};

  morphChildren(root, el('div', {}, children));
  if (focused.action) findButton(root, focused)?.focus({preventScroll: true});
}
