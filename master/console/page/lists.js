// Long lists in general, and those of the volumes and the events.
import {badge, button, el, table} from './dom.js';
import {matches, moment, names, number, size} from './format.js';
import {isManaged} from './services.js';

const VOLUME_TONES = {damaged: 'bad', offline: 'bad', starting: 'plain', serving: 'good'};

export function moreButton(list, total, {shown}) {
  return total > shown[list] && el('p', {class: 'more'}, button('more', list, {}, 'Show more'),
    el('span', {class: 'quiet'}, `${number(shown[list])} of ${number(total)}`));
}

/** A table of the first few items, or the sentence `none`. */
export function listOf(list, state, items, none, headings, cellsOf) {
  if (items.length === 0) return el('p', {class: 'quiet'}, none);
  return [table(headings, items.slice(0, state.shown[list]).map(cellsOf)), moreButton(list, items.length, state)];
}

export function volumeCondition(volume) {
  return badge(VOLUME_TONES[volume.state], volume.state);
}

export function volumesView(state) {
  const rank = volume => 2 * Object.keys(VOLUME_TONES).indexOf(volume.state) + isManaged(volume.service);
  const found = [...state.volumes.values()]
    .filter(({name, service}) => matches(state.findVolumes, name, service))
    .sort((a, b) => rank(a) - rank(b));

  return listOf('volumes', state, found, state.volumes.size ? 'Nothing has such a name.' : 'None yet.',
    ['Name', 'State', 'Size', 'Protection', 'Host', 'Data on'], volume => [
      button('volume', volume.name, {class: 'link'}, volume.name), volumeCondition(volume), size(volume.size),
      volume.protect, volume.host, names(volume.disks, 3)]);
}

export function eventsView(state) {
  return listOf('events', state, [...state.events].reverse(), 'Nothing has happened yet.', ['Time', 'Kind', 'Event'],
    ({time, kind, text}) => [moment(time), kind, text]);
}
