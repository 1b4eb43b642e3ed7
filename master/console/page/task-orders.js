// The order that pauses long work, or sets its hours. orders.js describes an entry.
import {post} from './api.js';
import {field} from './dialog.js';
import {success} from './dom.js';

function schedule({kind, paused, hours}) {
  return {
    title: `Schedule every ${kind}`,
    verb: 'Set',
    body: [
      'Work that is held up goes on later where it stopped.',
      field.flag('paused', 'Paused', paused),
      field.text('hours', 'Hours in UTC, such as 22:00-06:00, or always', {value: hours, required: true}),
    ],
    async carryOut(values) {
      await post(['schedule'], {kind, ...values});
      return success('The schedule is set.');
    },
  };
}

export const taskOrders = {schedule: {on: 'kind', label: 'Change', dialog: schedule}};
