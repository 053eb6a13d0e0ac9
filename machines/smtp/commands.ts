import { ask, type Sequence, write } from 'xstate-sequencer';
import { smtp } from './base.js';

/** RFC 5321 §4.1.1.5. */
export const rset: Sequence = smtp.createMachine({
  id: 'smtp-rset',
  initial: 'asking',
  states: { asking: ask('RSET', 'isOk', 'done') },
});

/** RFC 5321 §4.1.1.9. */
export const noop: Sequence = smtp.createMachine({
  id: 'smtp-noop',
  initial: 'asking',
  states: { asking: ask('NOOP', 'isOk', 'done') },
});

/** RFC 5321 §4.1.1.10. Nothing depends on the answer, and many servers just hang up. */
export const quit: Sequence = smtp.createMachine({
  id: 'smtp-quit',
  initial: 'asking',
  states: { asking: { entry: write('QUIT'), on: { line: 'done', eof: 'done' } } },
});
