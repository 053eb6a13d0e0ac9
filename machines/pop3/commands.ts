import { ask, type Sequence } from 'xstate-sequencer';
import { pop3 } from './base.js';

// The commands that +OK alone answers (RFC 1939 §5).

function command(verb: string): Sequence {
  return pop3.createMachine({
    id: `pop3-${verb.toLowerCase()}`,
    initial: 'asking',
    states: { asking: ask(verb, 'isOk', 'done') },
  });
}

export const noop: Sequence = command('NOOP');
export const rset: Sequence = command('RSET');
/** RFC 1939 §6: only +OK says that the deletions took place, so a hang-up is a failure. */
export const quit: Sequence = command('QUIT');

export const dele: Sequence<{ id: number }> = pop3
  .extend({ types: { input: {} as { id: number }, context: {} as { id: number } } })
  .createMachine({
    id: 'pop3-dele',
    context: ({ input }) => input,
    initial: 'asking',
    states: { asking: ask(({ context }) => `DELE ${context.id}`, 'isOk', 'done') },
  });
