// The long work, and when it may run.
import {badge, button, el} from './dom.js';
import {duration, size} from './format.js';
import {listOf} from './lists.js';
import {offers} from './orders.js';

function progressOf({kind, subject, done_bytes: done, total_bytes: total}) {
  const part = done / Math.max(total, 1);

  return [el('progress', {value: part, 'aria-label': `${kind} of ${subject}`}),
    ` ${Math.floor(100 * part)}% of ${size(total)}`];
}

function scheduleView(state) {
  return el('div', {class: 'schedule'}, [...state.schedule.values()].map(entry => el('span', {class: 'buttons'},
    el('span', {}, el('span', {class: 'quiet'}, `${entry.kind}: `),
      entry.paused ? badge('warn', 'paused') : `${entry.hours}${entry.hours === 'always' ? '' : ' UTC'}`),
    offers('kind', entry, state))));
}

export function tasksView(state) {
  const open = state.open.has('schedule');

  return [
    el('div', {class: 'heading'}, el('h2', {}, 'Long work'),
      button('toggle', 'schedule', {'aria-expanded': String(open)}, 'Pauses and hours')),
    open && scheduleView(state),
    listOf('tasks', state, state.tasks, 'None is under way.', ['Work', 'State', 'Done', 'Time left'], task => [
      `${task.kind} of ${task.subject}`, task.state, progressOf(task),
      task.seconds_left === null ? 'unknown' : duration(task.seconds_left)]),
  ];
}
