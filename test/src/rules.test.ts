import { getEventListeners } from 'node:events';
import { describe, expect, it, vi } from 'vitest';
import { assign, createActor, fromCallback, fromPromise, raise, SimulatedClock, setup, toPromise } from 'xstate';
import {
  ask,
  createSequencer,
  fail,
  fromSequence,
  run,
  SequenceError,
  setupSequence,
  step,
  write,
} from 'xstate-sequencer';
import { chain, collect, ping } from '../support/machines.js';
import { failure, tick, wire } from '../support/wire.js';

const boom = new Error('boom');
const explode = () => {
  throw boom;
};
const idle = chain({ idle: {} });

describe('1: six events', () => {
  const endings = [{ type: 'done' }, { type: 'eof' }, { type: 'error', message: 'no' }, { type: 'timeout' }];

  it.each(endings)('$type ends the sequence from outside, by raise, and from a step', async (event) => {
    const outside = wire().start(idle);
    outside.send(event);
    const raised = wire().start(chain({ a: { entry: raise(event) } }));
    const stepped = wire().start(chain({ a: { entry: step((args) => args.raise(event)) } }));
    for (const sequencer of [outside, raised, stepped]) {
      expect((await sequencer.outcome).state).toBe(event.type);
      expect([sequencer.state, sequencer.snapshot.value]).toEqual([event.type, event.type]);
    }
  });

  it('keeps the last event in state', () => {
    const peer = wire();
    const sequencer = peer.start(
      chain({
        a: { on: { line: 'b' } },
        b: { on: { line: { actions: raise({ type: 'next' }) }, next: 'c' } },
        c: { on: { line: {} } },
      }),
    );
    expect(sequencer.state).toBeUndefined();
    peer.say('1\n');
    expect(sequencer.state).toBe('line');
    peer.say('2\n');
    expect(sequencer.state).toBe('next');
    sequencer.send({ type: 'line', line: 'outside' });
    expect(sequencer.state).toBe('line');
  });

  it('keeps events that are sent before the start', async () => {
    const sequencer = createSequencer(chain({ a: { on: { next: 'done' } } }), { channel: wire().channel });
    sequencer.send('next');
    expect((await sequencer.start().outcome).state).toBe('done');
  });
});

describe('2: raising acts as return', () => {
  it('runs nothing after raise, even in a handler that catches it', async () => {
    const peer = wire();
    const after = vi.fn();
    const first = step(({ raise, write }) => {
      write('BEFORE');
      raise('next');
      after();
    });
    const second = step(({ raise, write }) => {
      try {
        raise('done');
      } catch {}
      write('AFTER');
      raise('error');
    });
    const { state } = await peer.start(chain({ a: { entry: first, on: { next: { actions: second } } } })).outcome;
    expect([state, peer.written, after.mock.calls]).toEqual(['done', 'BEFORE\r\n', []]);
  });

  it('never nests handlers', () => {
    const peer = wire();
    const order = [];
    const onLine = ({ event }) => {
      order.push(`in ${event.line}`);
      if (event.line === '1') {
        sequencer.send('next');
        peer.say('2\n');
      }
      order.push(`out ${event.line}`);
    };
    const sequencer = peer.start(
      chain({ a: { on: { line: { actions: onLine }, next: { actions: () => order.push('next') } } } }),
    );
    peer.say('1\n');
    expect(order).toEqual(['in 1', 'out 1', 'next', 'in 2', 'out 2']);
  });

  it('loops by next without growing the stack', async () => {
    const count = step(({ context, assign, raise }) => {
      assign({ n: context.n + 1 });
      raise(context.n < 20_000 ? 'next' : 'done');
    });
    const machine = chain(
      { a: { entry: count, on: { next: { actions: count } } } },
      { context: { n: 0 }, output: ({ context }) => context.n },
    );
    expect(await run(machine, { channel: wire().channel })).toBe(20_001);
  });

  it('fails although the transition that raised the error leads to done', async () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { on: { line: { target: 'done', actions: fail('bad sum') } } } }));
    peer.say('x\n');
    expect((await sequencer.outcome).error.message).toContain('bad sum');
  });

  it('refuses an async step', async () => {
    const { error } = await wire().start(chain({ a: { entry: step(async ({ raise }) => raise('next')) } })).outcome;
    expect(error.message).toMatch(/cannot be async|unexpected event "next"/);
    const other = await wire().start(chain({ a: { entry: step(async () => {}) } })).outcome;
    expect(other.error.message).toContain('a step cannot be async');
  });
});

describe('3: the end', () => {
  it('calls onDone once, with state and error readable, and is destroyed afterwards', async () => {
    const seen = [];
    const sequencer = wire().start(idle, {
      onDone: (outcome) => {
        seen.push([outcome.state, sequencer.state, sequencer.error.message, sequencer.destroyed]);
        sequencer.send('done');
      },
    });
    sequencer.send({ type: 'error', message: 'no luck' });
    sequencer.send('timeout');
    expect(seen).toEqual([['error', 'error', 'chain stopped in "idle": no luck', false]]);
    expect(sequencer.destroyed).toBe(true);
    expect((await sequencer.outcome).error).toBe(sequencer.error);
  });

  it('lets onDone read a sequencer that ended while starting', async () => {
    const peer = wire();
    peer.say('+PONG\r\n');
    let seen = '';
    const sequencer = peer.start(ping, { onDone: () => (seen = sequencer.state) });
    await sequencer.outcome;
    expect(seen).toBe('done');
  });

  it('asks for the output only in done', async () => {
    const output = vi.fn();
    await wire().start(chain({ a: { entry: fail() } }, { output })).outcome;
    expect(output).not.toHaveBeenCalled();
  });

  it('names the machine, the step and the words of the peer', async () => {
    const peer = wire();
    peer.say('-ERR \x1b[2Jgo\raway\r\n');
    const error = await failure(run(ping, { channel: peer.channel }));
    expect(error).toBeInstanceOf(SequenceError);
    expect(error).toMatchObject({
      state: 'error',
      code: 'unexpected',
      machine: 'ping',
      step: 'asking',
      transient: false,
    });
    expect(error.message).toBe('ping stopped in "asking": unexpected line "-ERR \\x1b[2Jgo\\x0daway"');
  });
});

describe('4: a throw becomes the error event', () => {
  const onLine = (transition, more = {}) => chain({ a: { on: { line: transition } }, ...more });
  it.each([
    ['the first entry', chain({ a: { entry: explode } })],
    ['the first assign', chain({ a: { entry: assign(explode) } })],
    ['the context', chain({ a: {} }, { context: explode })],
    ['a first eventless guard', chain({ a: { always: { guard: explode, target: 'done' } } })],
    ['an action', onLine({ actions: explode })],
    ['an action on the way to done', onLine({ target: 'done', actions: explode })],
    ['an assign', onLine({ actions: assign(explode) })],
    ['an inline guard', onLine({ guard: explode })],
    ['a named guard', chain({ a: { on: { line: { guard: 'g' } } } }, {}, setupSequence({ guards: { g: explode } }))],
    ['a step', onLine({ actions: step(explode) })],
    ['a later entry', onLine('b', { b: { entry: explode } })],
    ['an exit', chain({ a: { exit: explode, on: { line: 'done' } } })],
    ['the output', chain({ a: { on: { line: 'done' } } }, { output: explode })],
    ['the handler of error too', chain({ a: { entry: explode, on: { error: { actions: explode } } } })],
    ['an invoked actor', chain({ a: { invoke: { src: fromPromise(async () => explode()) } } })],
    ['a timer', chain({ a: { after: { 0: { actions: explode } } } })],
    ['meta.timeout', chain({ a: { on: { line: 'b' } }, b: { meta: { timeout: explode }, on: { line: {} } } })],
  ])('in %s', async (_, machine) => {
    const peer = wire();
    const sequencer = peer.start(machine);
    peer.say('x\n');
    peer.clock.advance(0);
    const { error } = await sequencer.outcome;
    expect(error).toMatchObject({ state: 'error', code: 'thrown' });
    expect(error.cause).toBe(boom);
    expect(sequencer.snapshot).toMatchObject({ value: 'error', status: 'done' });
    expect(peer.clock.timers.size).toBe(0);
  });

  it('goes to the state whose entry threw, with the context so far', async () => {
    const machine = chain(
      { a: { entry: assign({ n: 1 }), always: 'b' }, b: { entry: [explode, write('NEVER')], on: { error: 'done' } } },
      { context: { n: 0 }, output: ({ context }) => context.n },
    );
    const peer = wire();
    expect(await run(machine, { channel: peer.channel })).toBe(1);
    expect(peer.written).toBe('');
  });

  it.each([undefined, null, 'text', Object.create(null)])('copes with a thrown %o', async (value) => {
    const guard = () => {
      throw value;
    };
    const { error } = await wire().start(chain({ a: { entry: raise({ type: 'next' }), on: { next: { guard } } } }))
      .outcome;
    expect(error.code).toBe('thrown');
  });
});

describe('4: a step that fails half way', () => {
  it('leaves the children and timers of the state that it got to, and no others', async () => {
    const log = [];
    const child = (name) => ({ src: fromCallback(() => log.push(`+${name}`) && (() => log.push(`-${name}`))) });
    const peer = wire();
    const sequencer = peer.start(
      chain({
        a: { invoke: child('a'), after: { 5: 'done' }, on: { line: 'b' } },
        b: {
          invoke: child('b'),
          after: { 9: 'done' },
          entry: raise({ type: 'next' }),
          on: { next: { target: 'a', actions: explode }, error: {} },
        },
      }),
    );
    peer.say('x\n');
    expect([sequencer.snapshot.value, log, [...peer.clock.timers].map(({ at }) => at)]).toEqual([
      'b',
      ['+a', '-a', '+b'],
      [9],
    ]);
    peer.clock.advance(9);
    await sequencer.outcome;
    expect(log.at(-1)).toBe('-b');
  });

  it.each([explode, fail()])('runs an exit action once, and writes nothing for the target (%#)', (actions) => {
    const peer = wire();
    const sequencer = peer.start(
      chain({ a: { exit: write('BYE'), on: { line: { target: 'b', actions } } }, b: ask('DELE', /./, 'done') }),
    );
    peer.say('x\n');
    expect([sequencer.error.step, peer.written]).toEqual(['a', 'BYE\r\n']);
  });

  it.each([{ actions: fail('reworded') }, { target: 'a', reenter: true, actions: fail('reworded') }])(
    'ends with an error that its own handler raises (%#)',
    (error) => {
      const sequencer = wire().start(chain({ a: { on: { error } } }));
      sequencer.send({ type: 'error', message: 'first' });
      expect(sequencer.error.message).toContain('reworded');
    },
  );

  it('has an outcome although describing the error throws', () => {
    const peer = wire({ encoding: { encode: (text) => Buffer.from(text), decode: explode } });
    const sequencer = peer.start(ping);
    peer.say('half');
    peer.channel.end();
    expect(sequencer.error).toMatchObject({ state: 'eof', cause: boom });
  });
});

describe('5: waiting', () => {
  it('gives each line a fresh timer, which part of a line does not extend', () => {
    const peer = wire();
    const sequencer = peer.start(collect, { timeout: 100 });
    peer.clock.advance(99);
    peer.say('one\r\n');
    peer.clock.advance(99);
    peer.say('tw');
    expect(sequencer.destroyed).toBe(false);
    peer.clock.advance(1);
    expect(sequencer.error).toMatchObject({ state: 'timeout', code: 'timeout', transient: true });
    expect(sequencer.error.message).toContain('no answer within 100 ms (last line: "one") (unfinished: "tw")');
  });

  it('runs no timer and keeps the input while no state waits', () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { on: { next: 'b' } }, b: ask(null, /early/, 'done') }));
    peer.say('early\n');
    peer.channel.end();
    expect([peer.clock.timers.size, peer.channel.unread, sequencer.destroyed]).toEqual([0, 6, false]);
    sequencer.send('next');
    expect(sequencer.state).toBe('done');
  });

  it('cancels the timer when the state stops waiting, and not for an event that leaves it waiting', () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { on: { line: {}, poke: {}, next: 'b' } }, b: {} }));
    const [timer] = peer.clock.timers;
    sequencer.send('poke');
    expect([...peer.clock.timers]).toEqual([timer]);
    sequencer.send('next');
    expect(peer.clock.timers.size).toBe(0);
  });

  it('waits in a child of a state that handles line, and after a delay', async () => {
    const peer = wire();
    const inner = { initial: 'x', states: { x: {} }, on: { line: 'done' } };
    const sequencer = peer.start(chain({ a: { after: { 50: 'b' } }, b: inner }));
    peer.say('x\n');
    peer.clock.advance(50);
    expect((await sequencer.outcome).state).toBe('done');
  });

  it("works with XState's simulated clock", () => {
    const clock = new SimulatedClock();
    const sequencer = wire().start(ping, { clock, timeout: 10 });
    clock.increment(10);
    expect(sequencer.state).toBe('timeout');
  });
});

describe('6: bases', () => {
  const notices = [];
  const base = setupSequence({
    guards: { isOk: ({ event }) => event.line === 'OK', isNotice: ({ event }) => event.line[0] === '*' },
    actions: {
      note: ({ event }) => notices.push(event.line),
      unexpected: fail(({ event }) => ({ message: event.line, code: 'refused' })),
    },
  }).onLine([
    { guard: 'isNotice', actions: 'note' },
    { guard: ({ event }) => event.line === 'BYE', target: 'eof' },
  ]);
  const nested = { initial: 'x', states: { x: ask('B', 'isOk', '#last') } };
  const machine = chain(
    { a: ask('A', 'isOk', 'b'), b: nested, c: { id: 'last', always: 'done' } },
    { id: 'dotted.name' },
    base.extend({}),
  );

  it('sees every line first', async () => {
    const peer = wire();
    peer.say('* one\nOK\n* two\nOK\n* three\n');
    await run(machine, { channel: peer.channel });
    expect(notices).toEqual(['* one', '* two']);
  });

  it('can lead out of any state, and says what an unexpected line means', async () => {
    const [bye, no] = [wire(), wire()];
    bye.say('OK\nBYE\n');
    no.say('NO\n');
    expect((await bye.start(machine).outcome).error).toMatchObject({ state: 'eof', step: 'b.x' });
    expect((await no.start(machine).outcome).error.code).toBe('refused');
  });

  it('does not make a state wait', () => {
    const peer = wire();
    peer.start(chain({ a: {} }, {}, base));
    expect(peer.clock.timers.size).toBe(0);
  });

  it('replaces next, and what derives from it comes first and leaves it unchanged', () => {
    const root = setupSequence().onNext({ target: 'timeout' });
    const states = [{ a: {} }, { a: { on: { next: 'error' } } }];
    const ends = [root.onNext({ target: 'done' }), root].flatMap((each) =>
      states.map((one) => {
        const sequencer = wire().start(chain(one, {}, each));
        sequencer.send('next');
        return sequencer.state;
      }),
    );
    expect(ends).toEqual(['done', 'done', 'timeout', 'timeout']);
  });
});

describe('7: destroying', () => {
  it('frees timers, listeners and children, and leaves the channel and its bytes', async () => {
    const peer = wire();
    const stopped = vi.fn();
    const { signal } = new AbortController();
    const warn = vi.spyOn(console, 'warn');
    const machine = chain(
      { a: { after: { 500: 'error' }, on: { line: { actions: explode } } } },
      { invoke: { src: fromCallback(() => stopped) } },
    );
    const sequencer = peer.start(machine, { signal });
    peer.say('one\ntwo\n');
    sequencer.send('next');
    expect(stopped).toHaveBeenCalledOnce();
    expect([peer.clock.timers.size, getEventListeners(signal, 'abort'), peer.closed, peer.channel.unread]).toEqual([
      0,
      [],
      false,
      4,
    ]);
    expect(warn).not.toHaveBeenCalled();
  });

  it('stops children even if an exit action throws', () => {
    const stopped = vi.fn();
    const sequencer = wire().start(chain({ a: { exit: explode, invoke: { src: fromCallback(() => stopped) } } }));
    sequencer.send('done');
    expect([sequencer.state, stopped.mock.calls.length]).toEqual(['error', 1]);
  });

  it('lets onDone start the next sequence, thousands of times over', async () => {
    const peer = wire();
    let left = 5000;
    const all = new Promise((resolve) => {
      const onDone = ({ state }) => (state === 'done' && --left ? peer.start(ping, { onDone }) : resolve(state));
      peer.start(ping, { onDone });
    });
    peer.say('+PONG\n'.repeat(left));
    expect([await all, left]).toEqual(['done', 0]);
  });

  it('is destroyed although onDone throws, and outcome rejects', async () => {
    const peer = wire();
    const sequencer = peer.start(ping, { onDone: explode });
    peer.say('+PONG\n+PONG\n');
    expect(await failure(sequencer.outcome)).toBe(boom);
    expect(sequencer.destroyed).toBe(true);
    expect((await peer.start(ping).outcome).state).toBe('done');
  });
});

describe('8: one reader', () => {
  it('refuses a second sequence, which writes nothing and disturbs nothing', async () => {
    const peer = wire();
    const first = peer.start(ping);
    const error = await failure(run(ping, { channel: peer.channel }));
    expect(error.code).toBe('busy');
    expect(error.message).toContain('ping is reading this channel');
    peer.say('+PONG\n');
    expect([first.state, peer.written]).toEqual(['done', 'PING\r\n']);
  });

  it.each([
    ['by name', () => ({ src: 'collect' })],
    ['inline', () => ({ src: collect })],
    ['through fromSequence', (channel) => ({ src: fromSequence(collect), input: { channel } })],
  ])('runs a sequence as a step, %s', async (_, invoke) => {
    const peer = wire();
    const keep = assign({ got: ({ context, event }) => [...context.got, event.output ?? event.line] });
    const machine = chain(
      {
        a: { invoke: { ...invoke(peer.channel), onDone: { target: 'b', actions: keep } } },
        b: { on: { line: { target: 'done', actions: keep } } },
      },
      { context: { got: [] }, on: { line: '.error' }, output: ({ context }) => context.got },
      setupSequence({ actors: { collect } }),
    );
    const sequencer = peer.start(machine);
    peer.say('inner\nEND\nouter\n');
    expect((await sequencer.outcome).output).toEqual([['inner'], 'outer']);
  });

  it('ends as its step ended, under the same timeout, unless it handles that', async () => {
    const peer = wire();
    const plain = peer.start(chain({ a: { invoke: { src: ping } } }), { timeout: 7 });
    peer.clock.advance(7);
    expect((await plain.outcome).error).toMatchObject({ state: 'timeout', machine: 'ping', step: 'asking' });
    const careful = peer.start(chain({ a: { invoke: { src: ping, onError: 'done' } } }));
    peer.say('no\n');
    expect((await careful.outcome).state).toBe('done');
  });

  it('takes the channel back from a step whose state is left', async () => {
    const peer = wire();
    const sequencer = peer.start(
      chain({
        a: { invoke: { src: collect }, on: { next: 'b' } },
        b: { invoke: { src: ping, onDone: 'c' } },
        c: { invoke: { src: collect } },
      }),
    );
    sequencer.send('next');
    peer.say('+PONG\n');
    await tick();
    expect(sequencer.snapshot.value).toBe('c');
    sequencer.send('done');
    expect([peer.clock.timers.size, peer.channel.readers]).toEqual([0, []]);
  });

  it('does not start a step whose state is only passed through', async () => {
    const peer = wire();
    await peer.start(chain({ a: { invoke: { src: ping }, always: 'done' } })).outcome;
    expect(peer.written).toBe('');
  });

  it('refuses two steps at once', async () => {
    const { error } = await wire().start(chain({ a: { invoke: [{ src: ping }, { src: ping }] } })).outcome;
    expect(error.code).toBe('busy');
  });

  it('pipelines on request: all write at once, and each waits under a timer only in its turn', async () => {
    const peer = wire();
    const all = [1, 2, 3].map(() => peer.start(ping, { pipelined: true }));
    expect([peer.written, peer.clock.timers.size]).toEqual(['PING\r\n'.repeat(3), 1]);
    peer.say('+PONG\nno\n+PONG\n');
    expect(all.map(({ state }) => state)).toEqual(['done', 'error', 'done']);
  });

  it("is invoked by an application's machine, and ends when that stops", async () => {
    const peer = wire();
    const app = setup({ actors: { ping: fromSequence(ping) } }).createMachine({
      initial: 'a',
      states: {
        a: { invoke: { src: 'ping', input: { channel: peer.channel, clock: peer.clock }, onDone: 'b' } },
        b: { type: 'final' },
      },
    });
    createActor(app).start().stop();
    expect(peer.clock.timers.size).toBe(0);
    const actor = createActor(app).start();
    peer.say('+PONG\n');
    await toPromise(actor);
    expect(actor.getSnapshot().value).toBe('b');
  });
});

describe('fromSequence with a function for the channel', () => {
  it.each(['answered', 'stopped', 'stopped while opening'])('closes what it opened when %s', async (how) => {
    const peer = wire();
    const actor = createActor(fromSequence(ping), {
      input: { channel: async () => peer.channel, clock: peer.clock },
    }).start();
    if (how !== 'stopped while opening') await tick();
    if (how === 'answered') peer.say('+PONG\n');
    else actor.stop();
    await tick();
    expect([peer.closed, peer.clock.timers.size, peer.written]).toEqual([
      true,
      0,
      how === 'stopped while opening' ? '' : 'PING\r\n',
    ]);
  });
});

describe('9: taking an ending', () => {
  const tolerant = chain({ a: { on: { line: { actions: fail() }, eof: 'done', error: 'done', timeout: 'done' } } });

  it.each([
    ['eof', (peer) => peer.channel.end()],
    ['error', (peer) => peer.say('x\n')],
    ['timeout', (peer) => peer.clock.advance(30_000)],
  ])("a state may take %s, and '*' may not", (type, cause) => {
    const [taking, wild] = [wire(), wire()];
    const sequencers = [
      taking.start(tolerant),
      wild.start(chain({ a: { on: { '*': { actions: fail() } } } }, { on: { '*': {} } })),
    ];
    cause(taking);
    cause(wild);
    expect(sequencers.map(({ state }) => state)).toEqual(['done', type]);
  });

  it('no state may take an abort, a transport failure or a close', () => {
    const controller = new AbortController();
    const [broken, closed] = [wire(), wire()];
    const sequencers = [
      wire().start(tolerant, { signal: controller.signal }),
      broken.start(tolerant),
      closed.start(tolerant),
    ];
    controller.abort(boom);
    broken.channel.fail(boom);
    closed.channel.close();
    expect(sequencers.map(({ error }) => [error.state, error.code, error.cause])).toEqual([
      ['error', 'aborted', boom],
      ['error', 'transport', boom],
      ['error', 'closed', undefined],
    ]);
  });

  it('a transport failure ends a state that is not waiting', () => {
    const peer = wire();
    const sequencer = peer.start(idle);
    peer.channel.fail(boom);
    expect(sequencer.error.cause).toBe(boom);
  });

  it.each([
    ['a write', { a: { entry: write('X'), on: { error: 'done' } } }],
    ['a step', { a: { invoke: { src: ping, onError: 'done' } } }],
  ])('nor one that %s runs into', async (_, states) => {
    const peer = wire();
    peer.channel.fail(boom);
    expect((await peer.start(chain(states)).outcome).error).toMatchObject({ code: 'transport', cause: boom });
  });

  it('writes nothing under a signal that is already aborted', async () => {
    const peer = wire();
    const { error } = await peer.start(ping, { signal: AbortSignal.abort() }).outcome;
    expect([error.code, peer.written]).toEqual(['aborted', '']);
  });

  it('ends a state that takes eof and waits again', () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { on: { line: {}, eof: 'b' } }, b: { on: { line: {}, eof: 'a' } } }));
    peer.channel.end();
    expect(sequencer.state).toBe('eof');
  });

  it.each([{ onError: { target: 'a', reenter: true } }, {}])(
    'ends a state that runs a step again after eof (%#)',
    async (more) => {
      const peer = wire();
      peer.channel.end();
      const machine = chain({ a: { invoke: { src: ping, ...more }, on: { eof: { target: 'a', reenter: true } } } });
      expect((await peer.start(machine).outcome).state).toBe('eof');
    },
  );

  it.each(['done', 'b'])('an abort from inside an action comes before the state %s', (target) => {
    const peer = wire();
    const controller = new AbortController();
    const machine = chain({
      a: { on: { line: { target, actions: () => controller.abort() } } },
      b: ask('DELE', /./, 'done'),
    });
    const sequencer = peer.start(machine, { signal: controller.signal });
    peer.say('x\n');
    expect([sequencer.error.code, peer.written]).toEqual(['aborted', '']);
  });

  it('gives a state that takes timeout a new timer', () => {
    const peer = wire();
    peer.start(chain({ a: { on: { line: 'done', timeout: { actions: write('NOOP') } } } }), { timeout: 5 });
    peer.clock.advance(5);
    peer.clock.advance(5);
    expect(peer.written).toBe('NOOP\r\nNOOP\r\n');
  });
});

describe('10: what no transition takes', () => {
  const picky = chain({ picky: { on: { line: { guard: () => false, target: 'done' } } } });
  it.each([
    [{ type: 'line', line: 'what?' }, 'unexpected line "what?"'],
    ['next', 'unexpected event "next"'],
    ['mystery', 'unexpected event "mystery"'],
  ])('%o is an error', (event, words) => {
    const sequencer = wire().start(picky);
    sequencer.send(event);
    expect(sequencer.error.message).toBe(`chain stopped in "picky": ${words}`);
  });

  it("so is a line that the root's own guard lets by, while a hook's goes on to '*'", () => {
    const never = { guard: () => false, target: '.done' };
    const [strict, wild] = [wire(), wire()];
    const sequencers = [
      strict.start(chain({ a: {} }, { on: { line: never } })),
      wild.start(chain({ a: { on: { '*': 'done' } } }, {}, setupSequence().onLine({ guard: () => false }))),
    ];
    for (const peer of [strict, wild]) peer.say('x\n');
    expect(sequencers.map(({ state }) => state)).toEqual(['error', 'done']);
  });

  it('so is a raised next', async () => {
    const { error } = await wire().start(chain({ a: { entry: raise({ type: 'next' }) } })).outcome;
    expect(error.code).toBe('unexpected');
  });
});

describe('11: lines', () => {
  const linesOf = async (options, ...chunks) => {
    const peer = wire(options);
    const sequencer = peer.start(collect);
    peer.say(...chunks);
    peer.channel.end();
    const { output, error } = await sequencer.outcome;
    return output ?? error.message;
  };

  it('end in CRLF or LF, and are decoded after splitting', async () => {
    expect(await linesOf({}, 'a\r\nb\n\r\nc\rd\r', '\n\xe2\x82', '\xac\n\xef\xbb\xbf\xff\nEND\n')).toEqual([
      'a',
      'b',
      '',
      'c\rd',
      '€',
      '\ufeff\ufffd',
    ]);
  });

  it('have a settable end and encoding', async () => {
    expect(await linesOf({ readLineEnd: '\r' }, 'a\rb\r', '\nc\r\n\rEND\r')).toEqual(['a', 'b', 'c', '']);
    expect(await linesOf({ readLineEnd: '\r\n' }, 'a\nb\r', '\nEND\r\n')).toEqual(['a\nb']);
    expect(await linesOf({ readLineEnd: '||' }, 'a|b|', '|END||')).toEqual(['a|b']);
    expect(await linesOf({ encoding: 'latin1' }, '\x80\xe9\nEND\n')).toEqual(['\x80é']);
    const peer = wire({ writeLineEnd: '\r', encoding: 'latin1' });
    peer.start(chain({ a: { entry: write('é') } }));
    expect(peer.written).toBe('\xe9\r');
  });

  it('come before eof and before a failure; an unfinished one is quoted', async () => {
    expect(await linesOf({}, 'a\nEND')).toBe(
      'chain stopped in "reading": the peer hung up (last line: "a") (unfinished: "END")',
    );
    const peer = wire();
    peer.say('a\nEND\n');
    peer.channel.fail(boom);
    expect(await run(collect, { channel: peer.channel })).toEqual(['a']);
  });
});

describe('12: timeouts', () => {
  it.each([
    [undefined, undefined, 30_000],
    [500, undefined, 500],
    [500, 20, 20],
    [500, () => 40, 40],
    [500, () => undefined, 500],
    [2 ** 31 + 5, undefined, 2 ** 31 + 5],
  ])('a run with %s and a state with %s wait %s ms', (timeout, own, expected) => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { meta: { timeout: own }, on: { line: 'done' } } }), { timeout });
    const first = Math.min(expected - 1, 2 ** 31 - 1);
    peer.clock.advance(first);
    peer.clock.advance(expected - 1 - first);
    expect(sequencer.state).toBeUndefined();
    peer.clock.advance(1);
    expect(sequencer.state).toBe('timeout');
  });

  it('a state gives its own to the step that it invokes', async () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: { meta: { timeout: 4 }, invoke: { src: ping } } }));
    peer.clock.advance(4);
    expect((await sequencer.outcome).error.message).toContain('within 4 ms');
  });

  it.each([
    [{ after: { 1: 'timeout' } }, 'its delay ran out'],
    [{ on: { line: 'done', timeout: 'error' } }, 'no answer within 1 ms'],
  ])('is explained when a transition leads straight to the end (%#)', async (a, words) => {
    const peer = wire();
    const sequencer = peer.start(chain({ a }), { timeout: 1 });
    peer.clock.advance(1);
    expect((await sequencer.outcome).error.message).toContain(words);
  });

  it('ask takes one', () => {
    const peer = wire();
    const sequencer = peer.start(chain({ a: ask('X', /Y/, 'done', { timeout: 3 }) }));
    peer.clock.advance(3);
    expect(sequencer.state).toBe('timeout');
  });

  it('Infinity means none, and no platform timer is longer than it can bear', () => {
    const peer = wire();
    peer.start(ping, { timeout: Infinity }).send('done');
    peer.start(chain({ a: { meta: { timeout: Infinity }, after: { [2 ** 32]: 'done' }, on: { line: 'done' } } }));
    expect([...peer.clock.timers].map(({ at }) => at)).toEqual([2 ** 31 - 1]);
  });
});

describe('14: write', () => {
  it.each(['a\rb', 'a\nb', 'a\0b', ['fine', 'a\r\nb'], () => 'a\n', () => undefined])(
    'refuses %o before any byte goes out',
    async (command) => {
      const peer = wire();
      const { error } = await peer.start(chain({ a: { entry: write(command) } })).outcome;
      expect([error.code, error.step, peer.written]).toEqual(['invalid', 'a', '']);
    },
  );

  it('says what is wrong when no sequencer runs the machine', async () => {
    const actor = createActor(ping);
    const error = failure(toPromise(actor));
    actor.start();
    expect((await error).message).toContain('start the machine with run');
  });
});

describe('15: limits', () => {
  const multi = chain(
    { a: { on: { line: { target: 'done', actions: assign(({ event }) => event) } } } },
    { context: {} },
    setupSequence({ continues: (line) => line[3] === '-' }),
  );

  it('takes a line of 1 MiB, and refuses a longer one before its end', () => {
    const peer = wire();
    const sequencer = peer.start(collect);
    peer.say(`${'x'.repeat(2 ** 20)}\r`, '\n');
    expect(sequencer.state).toBe('line');
    peer.say('x'.repeat(2 ** 20 + 1));
    expect(sequencer.error.code).toBe('limit');
    expect(sequencer.error.message).toContain('1048576 bytes (limits.line)');
    expect(sequencer.error.message.length).toBeLessThan(2000);
  });

  it('gives a multi-line reply as one event, and refuses an endless one', () => {
    const peer = wire();
    const good = peer.start(multi);
    peer.say('250-a\r\n250 b\r\n');
    expect(good.snapshot.context).toEqual({ type: 'line', line: '250 b', lines: ['250-a', '250 b'] });
    const endless = peer.start(multi);
    peer.say('250-more\r\n'.repeat(110_000));
    expect(endless.error.message).toContain('1048576 bytes (limits.reply)');
  });

  it.each([
    [{ line: 3 }, '1234\n'],
    [{ reply: 9 }, '250-a\n250 b\n'],
  ])('has a settable %o', (limits, input) => {
    const peer = wire({ limits });
    peer.say(input);
    expect(peer.start(multi).error.code).toBe('limit');
  });

  it('pauses the transport past 1 MiB of unread input, and resumes it for a reader', () => {
    const peer = wire();
    peer.say(`${'x'.repeat(1023)}\n`.repeat(1024));
    expect(peer.paused).toBe(false);
    peer.say('more\n');
    expect(peer.paused).toBe(true);
    peer.start(collect);
    expect(peer.paused).toBe(false);
  });

  it('keeps reading a line that is allowed to be longer than that', () => {
    const peer = wire({ limits: { unread: 4 } });
    peer.start(collect);
    peer.say('0123456789');
    expect(peer.paused).toBe(false);
  });
});
