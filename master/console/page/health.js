// The health with the next steps, the rebuild, and the main figures.
import {button, el, mark} from './dom.js';
import {count, duration, names, number, size} from './format.js';

const PROBLEMS_SHOWN = 4;
const LEVELS = {
  ok: {tone: 'good', word: 'Healthy', meaning: 'Everything is in service.'},
  degraded: {tone: 'warn', word: 'Degraded', meaning: 'No data is known to be lost, but something is out of service.'},
  damaged: {tone: 'bad', word: 'Damaged', meaning: 'Some data cannot be read.'},
};

const drainedOf = ({hosts}) => hosts.filter(host => host.drained).length;

function meaningOf({health, settled, problems, unreachable_volumes: unreachable}) {
  if (health === 'degraded' && unreachable) return `${count(unreachable, 'volume')} cannot be read in full for now.`;
  if (health === 'ok' && !settled) return 'Changes are still being carried out.';
  if (health === 'ok' && problems.length) return 'Every volume is served, and these are worth a look.';
  return LEVELS[health].meaning;
}

function problemList(problems, all) {
  return [
    el('ul', {class: 'problems'}, problems.slice(0, all ? undefined : PROBLEMS_SHOWN).map(({what, action}) =>
      el('li', {}, el('strong', {}, what), el('span', {}, el('b', {}, 'Next: '), action)))),
    problems.length > PROBLEMS_SHOWN && button('toggle', 'problems', {'aria-expanded': String(all)},
      all ? 'Show fewer' : `Show all ${problems.length}`),
  ];
}

function rebuildView(rebuild) {
  const part = rebuild.done_bytes / Math.max(rebuild.total_bytes, 1);
  const phrases = [
    rebuild.groups && `${Math.floor(100 * part)}% of ${size(rebuild.total_bytes)}, in ${count(rebuild.groups, 'group')}`,
    rebuild.waiting_for_delay && `starts in ${duration(rebuild.starts_in)} for ` +
      `${count(rebuild.waiting_for_delay, 'group')}, unless what is missing returns`,
    rebuild.waiting_for_room && `no room for ${count(rebuild.waiting_for_room, 'group')}`,
    rebuild.held && `held for ${count(rebuild.held, 'group')} until the outage ends`,
  ];

  return el('p', {id: 'rebuild'}, el('strong', {}, 'Rebuild'),
    rebuild.groups > 0 && el('progress', {value: part, 'aria-label': 'Rebuild'}),
    el('span', {}, phrases.filter(Boolean).join('; ')));
}

export function healthView({status, open}) {
  const level = LEVELS[status.health];
  const drained = drainedOf(status);
  const atRisk = drained > 0 || status.problems.some(({severity}) => severity === 'warning');
  const tone = status.unreachable_volumes ? 'bad' : atRisk && level.tone === 'good' ? 'warn' : level.tone;
  const word = `${level.word}${drained ? `, with ${count(drained, 'host')} drained` : ''}`;

  return el('div', {class: `card banner ${tone}`},
    el('div', {class: 'verdict', role: 'status'}, el('h2', {}, mark(tone), word), el('p', {}, meaningOf(status))),
    status.problems.length > 0 && problemList(status.problems, open.has('problems')),
    status.rebuild && rebuildView(status.rebuild),
    status.advice && el('p', {class: 'note'}, el('b', {}, 'Advice: '), status.advice));
}

function figure(label, value, note) {
  return el('div', {class: 'card'}, el('dt', {}, label), el('dd', {class: 'value'}, value), el('dd', {}, note));
}

function toleranceOf({survives_disks: disks, survives_hosts: hosts}) {
  if (disks === 0) return 'no disk';
  return `${count(disks, 'disk')}${hosts ? ` or ${count(hosts, 'host')}` : ', no host'}`;
}

function protectionNote({code, local_volumes: local, unprotected_bytes: unprotected}) {
  return [
    code ? `code ${code}` : 'no parity across disks',
    local && `except ${count(local, 'local volume')}`,
    unprotected && `${size(unprotected)} wait for parity`,
  ].filter(Boolean).join('; ');
}

function powerNote({spinning, max_spinning: budget, waiting}) {
  return [
    `${number(spinning)} spinning`,
    budget && `at most ${budget} in a unit`,
    waiting.length && `I/O waits for ${names(waiting.map(({disk}) => disk), 3)}`,
  ].filter(Boolean).join('; ');
}

export function figuresView({status}) {
  const up = status.hosts.filter(host => host.up).length;
  const drained = drainedOf(status);

  return el('dl', {class: 'figures'},
    figure('Disks online', `${number(status.disks_online)} of ${number(status.disk_count - status.disks_gone)}`,
      `${number(up)} of ${count(status.hosts.length, 'host')} up${drained ? `; ${number(drained)} drained` : ''}`),
    figure('Survives the loss of', toleranceOf(status), protectionNote(status)),
    figure('Free', size(status.free_bytes),
      `of ${size(status.capacity_bytes)}; ${count(status.volume_count, 'volume')}`),
    figure('Power, estimated', `${number(status.watts)} W`, powerNote(status)));
}
