// Watts over time, with the spinning disks beneath them.
import {button, el, svg} from './dom.js';
import {moment, number} from './format.js';

const SPANS = ['hour', 'day', 'month'];
const LEAST_STEPS = 12;
const LEFT = 58;
const HEIGHT = 196;
const PLOTS = [
  {key: 'watts', top: 10, bottom: 112, ticks: [0, 0.5, 1], unit: ' W'},
  {key: 'spinning', top: 136, bottom: 172, ticks: [0, 1], unit: '', title: 'disks spinning'},
];

export function spansView(state) {
  return SPANS.map(span => button('span', span, {'aria-pressed': String(span === state.span)}, span));
}

/** A round number that is at least `value`, and whose half is round too. */
function ceiling(value) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(value, 1)));

  return decade * [1, 2, 4, 6, 8, 10].find(factor => factor * decade >= value);
}

/** The stretches without a gap. The Master records nothing while it is not the active one. */
function runsOf({samples, step}) {
  const runs = [];

  samples.forEach((sample, i) => {
    if (i === 0 || sample.time - samples[i - 1].time > step) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

function plot({key, top, bottom, ticks, unit, title}, history, x, width) {
  const most = ceiling(Math.max(...history.samples.map(sample => sample[key])));
  const y = value => (bottom - (bottom - top) * value / most).toFixed(1);

  return svg('g', {class: key},
    ticks.map(tick => [
      svg('line', {x1: LEFT, x2: width, y1: y(tick * most), y2: y(tick * most)}),
      svg('text', {x: LEFT - 6, y: y(tick * most), dy: 4, 'text-anchor': 'end'}, number(tick * most, 1) + unit)]),
    runsOf(history).map(run => {
      const line = run.map(sample => `V${y(sample[key])}H${x(sample.time + history.step)}`).join('');

      return [
        svg('path', {class: 'area', d: `M${x(run[0].time)} ${bottom}${line}V${bottom}Z`}),
        svg('path', {class: 'line', d: `M${x(run[0].time)} ${y(run[0][key])}${line}`}),
      ];
    }),
    title && svg('text', {x: LEFT, y: top - 4}, title));
}

function timeAxis(first, last, x) {
  const [from, to] = last - first > 86400 ? [5, 16] : [11, last - first > 600 ? 16 : 19];

  return ['start', 'middle', 'end'].map((anchor, i) => {
    const time = first + (last - first) * i / 2;

    return svg('text', {x: x(time), y: HEIGHT - 6, 'text-anchor': anchor}, moment(time).slice(from, to));
  });
}

function summaryOf({samples}) {
  const watts = samples.map(sample => sample.watts);
  const mean = watts.reduce((sum, value) => sum + value) / watts.length;

  return `Since ${moment(samples[0].time)}: ${number(mean)} W on average, ` +
    `from ${number(Math.min(...watts))} to ${number(Math.max(...watts))} W.`;
}

export function chartView({history}, width) {
  if (!history?.samples.length) return el('p', {class: 'quiet'}, 'No readings yet.');

  const last = history.now;
  const first = Math.min(history.samples[0].time, last - LEAST_STEPS * history.step);
  const x = time => (LEFT + (width - LEFT) * (Math.min(time, last) - first) / (last - first)).toFixed(1);

  return [
    svg('svg', {class: 'chart', viewBox: `0 0 ${width} ${HEIGHT}`, role: 'img', 'aria-label': 'Watts over time'},
      PLOTS.map(each => plot(each, history, x, width)), timeAxis(first, last, x)),
    el('p', {class: 'quiet'}, summaryOf(history)),
  ];
}
