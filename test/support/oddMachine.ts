import { and, fromPromise, not } from 'xstate';
import { ask, fail, setupSequence, write } from 'xstate-sequencer';

export const ODD = 'a"b --> <i>c</i> &amp; {d}; %% [[fork]] \\N `e` $$f$$ *g* #1: direction LR';

/** Has every kind of state, and names that mean something in Mermaid, Graphviz, HTML and JavaScript. */
export const oddMachine = setupSequence({
  guards: { [ODD]: () => true, isOk: () => true },
  actions: { hello: write(({ context }) => `HELLO ${context.name}`) },
  actors: { job: fromPromise(async () => {}) },
}).createMachine({
  id: 'odd',
  initial: 'outer',
  states: {
    outer: {
      initial: 'inner',
      states: {
        inner: {
          entry: 'hello',
          on: {
            line: [
              { guard: and(['isOk', not(ODD)]), target: 'end' },
              { guard: 'isOk', actions: fail() },
            ],
          },
        },
        end: { type: 'final' },
      },
      onDone: 'both',
    },
    both: {
      type: 'parallel',
      states: {
        left: { initial: 'x', states: { x: { invoke: { src: 'job' } } } },
        right: { initial: 'y', states: { y: {} } },
      },
      after: { 500: ODD.replace('\\', '\\\\') },
    },
    [ODD]: ask(`SAY ${ODD}`, ODD, 'new\nline'),
    'new\nline': { always: 'done' },
  },
});
