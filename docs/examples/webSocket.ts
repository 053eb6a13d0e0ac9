// A chain over a WebSocket. Bundled, it runs in a browser: the root entry needs nothing of Node's.
import { assign } from 'xstate';
import { ask, fromWebSocket, run, setupSequence } from 'xstate-sequencer';

export const join = setupSequence({
  types: { input: {} as { nick: string }, context: {} as { nick: string; topic: string } },
  actions: { keepTopic: assign({ topic: ({ event }) => event.line.slice('TOPIC '.length) }) },
}).createMachine({
  id: 'join',
  context: ({ input }) => ({ ...input, topic: '' }),
  initial: 'naming',
  states: {
    naming: ask(({ context }) => `NICK ${context.nick}`, /^WELCOME/, 'joining'),
    joining: ask('JOIN lobby', /^TOPIC /, 'done', { actions: 'keepTopic' }),
  },
  output: ({ context }) => context.topic,
});

export async function topicAt(url: string, nick: string) {
  const channel = fromWebSocket(new WebSocket(url));
  try {
    return await run(join, { channel, input: { nick } });
  } finally {
    channel.close();
  }
}
