import { createInspector } from '@statelyai/inspect';
import { describe, expect, it, vi } from 'vitest';
import { assign, fromPromise } from 'xstate';
import { machines as pop3 } from 'xstate-sequencer/pop3';
import { machines as smtp } from 'xstate-sequencer/smtp';
import { chain, fetching, ping } from '../../support/machines.js';
import { pop3Server, smtpServer } from '../../support/mailServers.js';
import { account, authFor, base64, SASL } from '../../support/Peer.js';
import { sleep, wire } from '../../support/wire.js';

/** Stately's real client with its default options, and the frames as they would go over a wire. */
function stately() {
  const frames = [];
  const inspector = createInspector({ send: (frame) => frames.push(JSON.stringify(frame)) });
  return { inspector, read: () => sleep(30).then(() => frames.map((frame) => JSON.parse(frame))) };
}
const of = (frames, type) => frames.filter((frame) => frame.type === `@xstate.${type}`);

it.each([
  ['the inspector', (inspector) => inspector],
  ['its inspect', (inspector) => inspector.inspect],
  ['a function', (inspector) => inspector.inspect.next],
])('takes %s, and shows the definition, each event and each state', async (_, pick) => {
  const { inspector, read } = stately();
  const peer = wire();
  const sequencer = peer.start(ping, { inspect: pick(inspector) });
  peer.say('no\r\n');
  await sequencer.outcome;
  const frames = await read();
  expect(frames[0]).toMatchObject({ type: '@xstate.actor', name: 'ping', snapshot: { value: 'asking' } });
  expect(JSON.parse(frames[0].definition).states.asking).toEqual({
    entry: { type: 'write PING' },
    on: { line: [{ guard: { type: '/^\\+PONG$/' }, target: 'done' }, { actions: 'unexpected' }] },
  });
  expect(of(frames, 'event').map(({ event }) => event.type)).toEqual(['xstate.init', 'line', 'error']);
  expect(of(frames, 'snapshot').map(({ snapshot }) => snapshot.value)).toEqual(['asking', 'error']);
});

it('shows states that are passed within one step, and plain children', async () => {
  const { inspector, read } = stately();
  const machine = chain({
    a: { always: 'b' },
    b: { invoke: { id: 'job', src: fromPromise(async () => new Uint8Array(9)), onDone: 'c' } },
    c: { always: 'done' },
  });
  await wire().start(machine, { inspect: inspector }).outcome;
  const frames = await read();
  expect(
    of(frames, 'snapshot')
      .map(({ snapshot }) => snapshot.value ?? snapshot.output)
      .filter(Boolean),
  ).toEqual(['a', 'b', 'c', 'done', { bytes: 9 }]);
  expect(of(frames, 'actor').map(({ name }) => name)).toEqual(['chain', 'job']);
});

it('gives a size for bulk of any kind, and copes with cycles', async () => {
  const { inspector, read } = stately();
  const peer = wire();
  peer.say(`+OK\r\n${'body'.repeat(25_000)}\r\n.\r\n`);
  await peer.start(fetching(), { inspect: inspector }).outcome;
  const loop = {
    text: 'body'.repeat(500),
    list: Array(500).fill('body'),
    buffer: Buffer.from('body'),
    channel: peer.channel,
    big: 1n,
  };
  await peer.start(
    chain({ a: { entry: assign({ loop: Object.assign(loop, { loop }) }), always: 'done' } }, { context: {} }),
    { inspect: inspector },
  ).outcome;
  const all = JSON.stringify((await read()).map(({ definition, ...frame }) => frame));
  expect(all).toContain('{"bytes":100002}');
  expect(all).not.toContain('bodybody');
  expect(all.length).toBeLessThan(10_000);
});

it('goes on if the inspector throws', async () => {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {});
  const peer = wire();
  const sequencer = peer.start(ping, { inspect: () => JSON.parse('') });
  peer.say('+PONG\n');
  expect((await sequencer.outcome).state).toBe('done');
  expect(log).toHaveBeenCalled();
  log.mockRestore();
});

it.each([...Object.values(pop3), ...Object.values(smtp)].map((machine) => [machine.id, machine]))(
  '%s has a whole, readable definition',
  async (_, machine) => {
    const frames = [];
    createInspector({ send: (frame) => frames.push(frame) }).actor({ sessionId: 'x', logic: machine });
    expect(frames[0].definition).not.toMatch(
      /\[Object\]|\[Array\]|"type":"(guard|actions|entry|assign|raise|and|not|or|write …|)"/,
    );
  },
);

describe.each([
  [
    'POP3',
    pop3Server,
    [...SASL, 'USER', 'APOP'],
    (pop) => Promise.all([pop.retr(1), pop.messages().next(), pop.retrStream(1)]),
  ],
  ['SMTP', smtpServer, SASL, (client) => client.send({ from: 'a@x', to: 'b@x', data: 'Subject: one' })],
])('%s', (_, start, mechanisms, use) => {
  it.each(mechanisms)(
    'with %s shows no credential and no message, to an inspector or in a transcript',
    async (mechanism) => {
      const { inspector, read } = stately();
      const server = await start();
      const lines = [];
      const options = { inspect: inspector, transcript: (line) => lines.push(line) };
      await use(await server.connect({ ...options, auth: authFor(mechanism) }));
      const key = /OAUTH/.test(mechanism) ? 'accessToken' : 'password';
      await server.connect({ ...options, auth: { ...authFor(mechanism), [key]: 'incorrect' } }).catch(() => {});

      const onTheWire = server.commands.flatMap((line) => line.match(/[\w+/=]{14,}$/) ?? []);
      const forms = [account[key], 'incorrect', 'Subject: one'].flatMap((plain) => [
        plain,
        base64(plain),
        Buffer.from(plain).toString('hex'),
        [...Buffer.from(plain)].join(),
      ]);
      const frames = await read();
      const shown = JSON.stringify(frames) + lines.join('\n');
      expect(of(frames, 'snapshot').some(({ snapshot }) => snapshot.value === 'error')).toBe(true);
      expect([...forms, ...onTheWire, '"0":83'].filter((form) => shown.includes(form))).toEqual([]);
    },
  );
});

it("names a client's chains in order, with their steps beneath them", async () => {
  const { inspector, read } = stately();
  const pop = await (await pop3Server()).connect({ inspect: inspector });
  await Promise.all([pop.stat(), pop.stat()]);
  const actors = of(await read(), 'actor');
  const session = /(\d+)\.1$/.exec(actors[0].name)[1];
  expect(actors.map(({ name, parentId }) => [name, parentId])).toEqual([
    [`pop3-open ${session}.1`, undefined],
    ['pop3-greeting', actors[0].sessionId],
    ['pop3-capa', actors[0].sessionId],
    [`pop3-stat ${session}.2`, undefined],
    [`pop3-stat ${session}.3`, undefined],
  ]);
});
