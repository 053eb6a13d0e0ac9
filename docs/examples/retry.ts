// An application's own machine that invokes a sequence, and retries transient failures with back-off.
import { assign, setup } from 'xstate';
import { ask, fromSequence, SequenceError, setupSequence } from 'xstate-sequencer';
import { connect } from 'xstate-sequencer/node';

const ping = setupSequence().createMachine({
  id: 'ping',
  initial: 'asking',
  states: { asking: ask('PING', /^\+PONG$/, 'done') },
});

interface Target {
  host: string;
  port: number;
  firstDelay: number;
}

export const probe = setup({
  types: { input: {} as Target, context: {} as Target & { attempts: number } },
  actors: { ping: fromSequence(ping) },
  delays: { backOff: ({ context }) => context.firstDelay * 2 ** (context.attempts - 1) },
}).createMachine({
  id: 'probe',
  context: ({ input }) => ({ ...input, attempts: 0 }),
  initial: 'pinging',
  states: {
    pinging: {
      entry: assign({ attempts: ({ context }) => context.attempts + 1 }),
      invoke: {
        src: 'ping',
        // Given a function, each invocation opens a channel of its own and closes it afterwards.
        input: ({ context: { host, port } }) => ({
          channel: (signal) => connect({ host, port, signal }),
          timeout: 5000,
        }),
        onDone: 'up',
        onError: [
          {
            guard: ({ context, event }) =>
              context.attempts < 4 && event.error instanceof SequenceError && event.error.transient,
            target: 'resting',
          },
          { target: 'down' },
        ],
      },
    },
    resting: { after: { backOff: 'pinging' } },
    up: { type: 'final' },
    down: { type: 'final' },
  },
});
