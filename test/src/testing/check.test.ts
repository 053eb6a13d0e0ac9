import { expect, it } from 'vitest';
import { and, createMachine, fromPromise, raise } from 'xstate';
import { ask, fail, readBlock, setupSequence, step } from 'xstate-sequencer';
import { machines as pop3 } from 'xstate-sequencer/pop3';
import { machines as smtp } from 'xstate-sequencer/smtp';
import { check } from 'xstate-sequencer/testing';
import { chain } from '../../support/machines.js';

const line = (target) => ({ on: { line: target } });
const inner = (states, more) => ({ initial: Object.keys(states)[0], states, ...more });

it.each([...Object.values(pop3), ...Object.values(smtp)].map((machine) => [machine.id, machine]))(
  'finds nothing in %s',
  (_, machine) => {
    expect(check(machine)).toEqual([]);
  },
);

it.each([
  ['a raised done', { a: { entry: raise({ type: 'done' }) } }],
  ['a step', { a: line({ actions: step(() => {}) }) }],
  ['a state that only fails', { a: line([{ guard: () => true, target: 'done' }, 'b']), b: { entry: fail() } }],
  ['a nested final state', { a: inner({ x: line('y'), y: { type: 'final' } }, { onDone: 'done' }) }],
  ["a parent's transition", { a: inner({ x: {} }, line('done')) }],
  [
    'a timer and an actor',
    { a: { after: { 5: 'b' } }, b: { invoke: { src: fromPromise(async () => 1), onDone: 'done' } } },
  ],
  [
    'a resting region',
    { a: { type: 'parallel', states: { p: inner({ x: {} }), q: inner({ y: line('#chain.done') }) } } },
  ],
  [
    'the target of history',
    {
      a: line('b.h'),
      b: inner({ x: line('#chain.done'), y: line('x'), h: { type: 'history', target: '#chain.b.y' } }),
    },
  ],
  ['history', { a: line('b.h'), b: inner({ x: line('#chain.done'), h: { type: 'history' } }) }],
])('finds nothing with %s', (_, states) => expect(check(chain(states))).toEqual([]));

it.each([
  [{ a: line('done'), b: inner({ x: {} }) }, ['unreachable b']],
  [{ a: line(['done', 'b']), b: line('done') }, ['unreachable b']],
  [{ a: inner({ x: line('#chain.done'), y: {} }) }, ['unreachable a.y']],
  [{ a: { on: { line: 'done', next: 'b' } }, b: line({ actions: () => {} }) }, ['no-way-on b']],
  [{ a: inner({ x: {} }, { onDone: 'done' }) }, ['no-way-on a.x', 'no-path-to-done ']],
  [{ a: line({ actions: fail() }) }, ['no-path-to-done ']],
  [
    { a: { on: { line: 'done', next: 'b' } }, b: ask('B', /./, 'c'), c: ask('C', /./, 'b') },
    ['no-path-to-done b', 'no-path-to-done c'],
  ],
  [{ a: { entry: 'log', ...ask(null, 'isOk', 'done') } }, ['missing a', 'missing a']],
  [{ a: { entry: readBlock(), ...line('done') } }, ['missing a']],
  [{ a: { invoke: { src: chain({ x: { entry: 'log' } }), onDone: 'done' } } }, ['missing a']],
  [{ a: inner({ x: line({}) }, line('done')) }, ['no-way-on a.x', 'no-path-to-done ']],
  [{ a: inner({ x: inner({ y: { type: 'final' } }) }, { onDone: 'done' }) }, ['no-way-on a.x.y', 'no-path-to-done ']],
])('finds the problems of machine %#', (states, expected) => {
  const problems = check(chain(states));
  expect(problems.map(({ kind, state }) => `${kind} ${state}`)).toEqual(expected);
  for (const { state, message } of problems) expect(message).toContain(state ? `"${state}"` : 'done');
});

it('refuses a plain machine', () => expect(() => check(createMachine({}))).toThrow('not a sequence'));

it('looks into a named guard that is made of others', () => {
  const machine = chain({ a: ask(null, 'both', 'done') }, {}, setupSequence({ guards: { both: and(['nope']) } }));
  expect(check(machine)[0].message).toContain('the guard "nope"');
});
