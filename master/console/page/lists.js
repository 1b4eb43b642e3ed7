// The volumes and the events.
import {badge, button, el, table} from './dom.js';
import {matches, moment, names, number, size} from './format.js';

const VOLUME_TONES = {damaged: 'bad', offline: 'bad', starting: 'plain', serving: 'good'};

export function moreButton(list, total, {shown}) {
  return total > shown[list] && el('p', {class: 'more'}, button('more', list, {}, 'Show more'),
    el('span', {class: 'quiet'}, `${number(shown[list])} of ${number(total)}`));
}

export function volumeCondition(volume) {
  return badge(VOLUME_TONES[volume.state], volume.state);
}

export function volumesView(state) {
  const rank = volume => Object.keys(VOLUME_TONES).indexOf(volume.state);
  const found = [...state.volumes.values()]
    .filter(({name, service}) => matches(state.findVolumes, name, service))
    .sort((a, b) => rank(a) - rank(b));

  if (found.length === 0) {
    return el('p', {class: 'quiet'},
      state.volumes.size ? 'Nothing has such a name.' : 'None yet: coldstore volume create makes one.');
  }
  return [
    table(['Name', 'State', 'Size', 'Protection', 'Host', 'Data on'], found.slice(0, state.shown.volumes).map(volume => [
      button('volume', volume.name, {class: 'link'}, volume.name), volumeCondition(volume), size(volume.size),
      volume.protect, volume.host, names(volume.disks, 3)])),
    moreButton('volumes', found.length, state),
  ];
}

export function eventsView(state) {
  const {events, shown} = state;

  if (events.length === 0) return el('p', {class: 'quiet'}, 'The cluster has decided nothing by itself yet.');
  return [
    table(['Time', 'Kind', 'Decision'],
      events.slice(-shown.events).reverse().map(({time, kind, text}) => [moment(time), kind, text])),
    moreButton('events', events.length, state),
  ];
}
