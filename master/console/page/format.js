// Numbers and sentences for people.

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];

export function number(value, digits = 0) {
  return value.toLocaleString('en-US', {maximumFractionDigits: digits});
}

export function size(bytes) {
  const unit = Math.max(UNITS.findLastIndex((_, power) => bytes >= 1024 ** power), 0);

  return `${number(bytes / 1024 ** unit, 1)} ${UNITS[unit]}`;
}

/** As the command line reads a size, but the unit is required. */
export function parseSize(text = '') {
  const [, amount, prefix, rest] = text.match(/^(\d+\.?\d*|\.\d+) *([kmgtp])(ib|b|)$/i) ?? [];
  const bytes = Math.ceil(amount * (rest?.length === 1 ? 1000 : 1024) ** ('kmgtp'.indexOf(prefix?.toLowerCase()) + 1));

  if (!Number.isSafeInteger(bytes) || bytes === 0) {
    throw {message: `"${text}" is not a size`, hint: 'write a number above 0 and a unit, such as 512M, 1.5GiB or 2TB'};
  }
  return bytes;
}

export function count(amount, noun) {
  return `${number(amount)} ${noun}${amount === 1 ? '' : 's'}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** "2026-03-01 14:05:09", in the browser's time zone. */
export function moment(seconds) {
  return new Date(seconds * 1000).toLocaleString('sv-SE');
}

export const day = seconds => moment(seconds).slice(0, 10);

export function names(list, most = 8) {
  const rest = list.length - most;

  return list.slice(0, most).join(', ') + (rest > 0 ? ` and ${number(rest)} more` : '');
}

export function matches(sought, ...texts) {
  return texts.some(text => text.toLowerCase().includes(sought.trim().toLowerCase()));
}
