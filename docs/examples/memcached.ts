// memcached's text protocol: binary values out and in, by their length.
import { assign } from 'xstate';
import { ask, fail, readBytes, setupSequence, write, writeBytes } from 'xstate-sequencer';

/** `write` refuses line breaks. What separates arguments is for the protocol to know. */
function checked(key: string) {
  if (!/^[!-~]{1,250}$/.test(key)) throw new Error('a key is 1 to 250 printable characters, with no space');
  return key;
}

interface Item {
  key: string;
  value: Uint8Array;
}

export const set = setupSequence({ types: { input: {} as Item, context: {} as Item } }).createMachine({
  id: 'memcached-set',
  context: ({ input }) => input,
  initial: 'storing',
  entry: [
    write(({ context }) => `set ${checked(context.key)} 0 0 ${context.value.length}`),
    writeBytes(({ context }) => context.value),
    write(''),
  ],
  states: { storing: ask(null, /^STORED$/, 'done') },
});

export const get = setupSequence({
  types: { input: {} as { key: string }, context: {} as { key: string; value?: Uint8Array } },
  guards: {
    isValue: ({ event }) => event.line.startsWith('VALUE '),
    isEnd: ({ event }) => event.line === 'END',
  },
  actions: { keepValue: assign({ value: ({ event }) => event.data }) },
}).createMachine({
  id: 'memcached-get',
  context: ({ input }) => input,
  initial: 'asking',
  states: {
    asking: {
      entry: write(({ context }) => `get ${checked(context.key)}`),
      on: { line: [{ guard: 'isValue', target: 'value' }, { guard: 'isEnd', target: 'done' }, { actions: fail() }] },
    },
    value: {
      // VALUE <key> <flags> <bytes>
      entry: readBytes(({ event }) => Number(event.line.split(' ')[3])),
      on: { payload: { target: 'lineEnd', actions: 'keepValue' } },
    },
    lineEnd: ask(null, /^$/, 'ending'),
    ending: ask(null, 'isEnd', 'done'),
  },
  output: ({ context }) => context.value,
});
