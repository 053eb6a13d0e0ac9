import { describe, expect, it, vi } from 'vitest';
import { pop3Server } from '../../support/mailServers.js';
import { account, authFor } from '../../support/Peer.js';
import { failure, sleep, text } from '../../support/wire.js';

const auth = { user: account.user, password: account.password };
const lines = (count) => `${'x'.repeat(98)}\r\n`.repeat(count);
const drain = async (stream) => {
  let all = '';
  for await (const chunk of stream) all += text(chunk);
  return all;
};
const both = [
  ['with PIPELINING', ['PIPELINING', 'UIDL']],
  ['without', ['UIDL']],
];

describe.each(both)('%s', (_, offers) => {
  it('runs every command, overlapping, and outlives a refusal', async () => {
    const server = await pop3Server({ offers });
    const pop = await server.connect({ auth });
    const results = await Promise.all([
      pop.stat(),
      pop.list(),
      pop.list(2),
      pop.uidl(),
      pop.uidl(1),
      failure(pop.retr(9)).then(({ code, reply }) => [code, reply]),
      pop.retr(2).then(text),
      pop.retr(3).then(text),
      pop.top(1, 0).then(text),
      pop.dele(1),
      pop.rset(),
      pop.dele(2),
      pop.noop(),
      pop.quit(),
    ]);
    expect(results.slice(0, 9)).toEqual([
      { count: 3, size: 39 },
      [
        { id: 1, size: 19 },
        { id: 2, size: 20 },
        { id: 3, size: 0 },
      ],
      { id: 2, size: 20 },
      [1, 2, 3].map((id) => ({ id, uid: `uid-${id}` })),
      { id: 1, uid: 'uid-1' },
      ['refused', { code: undefined, text: 'no such message' }],
      server.messages[1],
      '',
      'Subject: one\r\n\r\n',
    ]);
    expect(server.deleted).toEqual([2]);
    expect((await failure(pop.noop())).code).toBe('closed');
  });

  it('yields every message while the loop deletes, this one and a later one', async () => {
    const messages = Array.from({ length: 700 }, (_, index) => `${index}\r\n`);
    const server = await pop3Server({ offers, messages });
    const pop = await server.connect();
    const got = [];
    for await (const { id, uid, data } of pop.messages({ readAhead: 2 ** 18 })) {
      got.push([uid, text(data)]);
      await pop.dele(id);
      if (id === 1) await Promise.all([pop.dele(2), pop.dele(700)]);
    }
    await pop.quit();
    expect(got).toEqual(
      messages.map((data, index) => [`uid-${index + 1}`, data]).filter((_, index) => index !== 1 && index !== 699),
    );
    expect(server.deleted).toHaveLength(700);
  });

  it('stays in step when a loop or a stream is left early, or never read', async () => {
    const server = await pop3Server({ offers, messages: Array(6).fill(lines(20_000)) });
    const pop = await server.connect();
    for await (const _ of pop.messages()) break;
    expect(await pop.list(1)).toEqual({ id: 1, size: 2_000_000 });
    for await (const _ of await pop.retrStream(1)) break;
    const unread = await pop.retrStream(2);
    expect((await pop.uidl(3)).uid).toBe('uid-3');
    expect(await drain(unread)).toBe(server.messages[1]);
  });

  it("lets a stream's loop wait for another call", async () => {
    const server = await pop3Server({ offers, messages: [lines(50_000)] });
    const pop = await server.connect();
    let size = 0;
    for await (const chunk of await pop.retrStream(1)) {
      if (size === 0) await pop.dele(1);
      size += chunk.length;
    }
    expect(size).toBe(5_000_000);
  });

  it('yields what came whole before a refusal or a hang-up, then throws', async () => {
    for (const [code, third] of [
      ['refused', '-ERR unreadable'],
      ['eof', (peer) => peer.socket.end('+OK\r\nhalf\r\n')],
    ]) {
      const RETR = (peer, id) =>
        id !== '3' ? peer.defaults.RETR(peer, id) : typeof third === 'string' ? third : third(peer);
      const pop = await (await pop3Server({ offers, messages: Array(5).fill('m\r\n'), on: { RETR } })).connect();
      const ids = [];
      const loop = async () => {
        for await (const { id } of pop.messages()) ids.push(id);
      };
      expect([(await failure(loop())).code, ids]).toEqual([code, [1, 2]]);
      if (code === 'refused') expect((await pop.list(5)).id).toBe(5);
    }
  });

  it('has nothing to yield from an empty mailbox', async () => {
    const pop = await (await pop3Server({ offers, messages: [] })).connect();
    expect([await pop.list(), await pop.uidl(), await pop.messages().next()]).toEqual([
      [],
      [],
      { done: true, value: undefined },
    ]);
  });
});

describe('pipelining', () => {
  it.each([
    [['PIPELINING'], 'NOOP\r\nNOOP\r\n'],
    [[], ''],
  ])('with %j, the first NOOP finds %j behind it', async (offers, expected) => {
    const behind = [];
    const NOOP = (peer) => sleep(30).then(() => behind.push(peer.buffer) && '+OK');
    const pop = await (await pop3Server({ offers, on: { NOOP } })).connect();
    await Promise.all([pop.noop(), pop.noop(), pop.noop(), pop.quit()]);
    expect(behind[0]).toBe(expected);
  });

  it('is found if it is listed only after login', async () => {
    const CAPA = (peer) => ['+OK', peer.commands.length > 1 ? 'PIPELINING' : 'USER', '.'];
    expect(
      (await (await pop3Server({ on: { CAPA } })).connect({ tls: 'none', auth })).capabilities.has('PIPELINING'),
    ).toBe(true);
  });

  it('reads ahead by bytes', async () => {
    const server = await pop3Server({ messages: Array(40).fill(lines(1000)) });
    await (await server.connect()).messages({ readAhead: 1_000_000 }).next();
    await sleep(100);
    expect(server.verbs().filter((verb) => verb === 'RETR')).toHaveLength(10);
  });

  it('takes thousands of calls at once', async () => {
    const pop = await (await pop3Server()).connect();
    const sizes = await Promise.all(Array.from({ length: 3000 }, (_, index) => pop.list((index % 3) + 1)));
    expect(sizes.every(({ id }, index) => id === (index % 3) + 1)).toBe(true);
  });
});

describe('the loop', () => {
  it('may be aborted after it was left', async () => {
    const pop = await (await pop3Server({ messages: Array(9).fill(lines(5000)) })).connect();
    const controller = new AbortController();
    for await (const _ of pop.messages({ signal: controller.signal })) break;
    controller.abort();
    expect((await pop.stat()).count).toBe(9);
  });

  it('throws when it is aborted', async () => {
    const controller = new AbortController();
    const loop = (await (await pop3Server()).connect()).messages({ signal: controller.signal });
    await loop.next();
    controller.abort();
    expect((await failure(loop.next())).code).toBe('aborted');
  });

  it('skips a message whose DELE is still under way', async () => {
    const pop = await (await pop3Server({ offers: [] })).connect();
    const ids = [];
    for await (const { id } of pop.messages()) if (ids.push(id) === 1) void pop.dele(2);
    expect(ids).toEqual([1, 3]);
  });

  it.each([
    ['RSET, DELE', (pop) => [pop.rset(), pop.dele(2)], [1, 3]],
    ['DELE, RSET, DELE', (pop) => [pop.dele(2), pop.rset(), pop.dele(2)], [1, 3]],
    ['DELE, RSET', (pop) => [pop.dele(2), pop.rset()], [1, 2, 3]],
    ['an aborted DELE, DELE', (pop) => [failure(pop.dele(2, { signal: AbortSignal.abort() })), pop.dele(2)], [1, 3]],
    ['DELE, a refused DELE', (pop) => [pop.dele(2), failure(pop.dele(2))], [1, 3]],
  ])('agrees with the server on what is deleted after %s at once', async (_, calls, expected) => {
    const pop = await (await pop3Server()).connect();
    const ids = [];
    for await (const { id } of pop.messages()) if (ids.push(id) === 1) await Promise.all(calls(pop));
    expect(ids).toEqual(expected);
  });

  it('does not take a busy server for one without UIDL', async () => {
    const pop = await (await pop3Server({ offers: [], on: { UIDL: '-ERR [SYS/TEMP] busy' } })).connect();
    expect((await failure(pop.messages().next())).transient).toBe(true);
  });

  it('asks for few messages at a time if their sizes are listed as 0', async () => {
    const LIST = ['+OK', ...Array.from({ length: 40 }, (_, index) => `${index + 1} 0`), '.'];
    const server = await pop3Server({ messages: Array(40).fill('x\r\n'), on: { LIST } });
    const pop = await server.connect();
    await pop.messages().next();
    await pop.noop();
    expect(server.verbs().filter((verb) => verb === 'RETR')).toHaveLength(4);
  });
});

it('keeps uids apart that are not UTF-8', async () => {
  const pop = await (await pop3Server({ on: { UIDL: ['+OK', '1 a\xe9', '2 a\xe8', '3 \xc3\xa9 b', '.'] } })).connect();
  expect((await pop.uidl()).map(({ uid }) => uid)).toEqual(['aé', 'aè', 'é b']);
});

it('never takes a line behind an unread stream for an answer', async () => {
  const server = await pop3Server({ on: { RETR: `+OK\r\n${lines(6000)}.\r\n+OK stray` } });
  const pop = await server.connect();
  await pop.retrStream(1);
  await sleep(100);
  expect([(await failure(pop.dele(1))).code, server.verbs().includes('DELE')]).toEqual(['protocol', false]);
});

it('answers a call behind an unread stream, after a call that was invalid', async () => {
  const pop = await (await pop3Server({ messages: [lines(30_000)] })).connect();
  await pop.retrStream(1);
  await failure(pop.retrStream(0));
  expect((await pop.stat()).count).toBe(1);
});

describe('logging in', () => {
  it.each([{}, { CAPA: '-ERR' }])('takes a greeting of two status lines (%j)', async (on) => {
    const pop = await (await pop3Server({ on: { greeting: ['+OK one', '+OK two'], ...on } })).connect();
    expect([(await pop.stat()).count, pop.capabilities.has('+OK')]).toEqual([3, false]);
  });

  it.each(['USER', 'APOP'])('%s works, and reports [AUTH]', async (mechanism) => {
    const server = await pop3Server();
    await server.connect({ auth: authFor(mechanism) });
    expect(server.verbs()[1]).toBe(mechanism);
    const error = await failure(server.connect({ auth: { ...authFor(mechanism), password: 'incorrect' } }));
    expect([error.reply, error.transient]).toEqual([{ code: 'AUTH', text: 'wrong' }, false]);
  });

  it.each(['IN-USE', 'login-delay', 'SYS/TEMP'])('takes [%s] for transient', async (code) => {
    const server = await pop3Server({ on: { PASS: `-ERR [${code}] wait` } });
    expect(await failure(server.connect({ auth: authFor('USER') }))).toMatchObject({
      transient: true,
      reply: { code: code.toUpperCase() },
    });
  });

  it('probes a server without CAPA or UIDL', async () => {
    const server = await pop3Server({ on: { CAPA: '-ERR', UIDL: '-ERR' } });
    const pop = await server.connect({ tls: 'starttls', auth });
    expect(server.verbs()).toEqual(['CAPA', 'STLS', 'CAPA', 'USER', 'PASS']);
    expect((await pop.messages().next()).value).toMatchObject({ id: 1, uid: undefined });
  });

  it.each([[['+OK hello', 'from a chatty server']], [['+OK-hello', '+OK again']], [['+ok']]])(
    'takes the greeting %j',
    async (greeting) => {
      const pop = await (await pop3Server({ on: { greeting } })).connect();
      expect([pop.capabilities.has('UIDL'), (await pop.stat()).count]).toEqual([true, 3]);
    },
  );

  it('makes no APOP digest from a timestamp that is not ASCII', async () => {
    const server = await pop3Server({ on: { greeting: '+OK <\xc3\xa9@x>' } });
    expect((await failure(server.connect({ auth: authFor('APOP') }))).code).toBe('unsupported');
  });
});

describe('a message', () => {
  it('keeps 8-bit bytes, bare line ends and megabyte lines', async () => {
    const message = `.\r\n\xff\0\n.\n\r.\r\n${'y'.repeat(3_000_000)}\r\n`;
    const pop = await (await pop3Server({ messages: [message] })).connect();
    const progress = [];
    expect(text(await pop.retr(1, { onProgress: (bytes) => progress.push(bytes) })) === message).toBe(true);
    expect((await drain(await pop.retrStream(1))) === message).toBe(true);
    expect([progress.length > 1, progress.at(-1)]).toEqual([true, message.length]);
  });

  it('may come slowly, and be read slowly', async () => {
    const RETR = async (peer) => {
      for (const part of ['+OK\r\n', ...'steadily', `\r\n${lines(30_000)}.\r\n`])
        await sleep(60).then(() => peer.raw(part));
    };
    const pop = await (await pop3Server({ on: { RETR } })).connect({ timeout: 400 });
    let size = 0;
    for await (const chunk of await pop.retrStream(1)) {
      if (size === 10 || (size < 10 && chunk.length > 1)) await sleep(600);
      size += chunk.length;
    }
    expect(size).toBe(3_000_010);
  });

  it.each([
    ['eof', (peer) => peer.socket.end('+OK\r\nhalf\r\n.')],
    ['timeout', (peer) => peer.raw('+OK\r\nhalf\r\n')],
  ])('is never partial: %s', async (state, RETR) => {
    const server = await pop3Server({ on: { RETR } });
    expect((await failure((await server.connect({ timeout: 300 })).retr(1))).state).toBe(state);
    expect((await failure(drain(await (await server.connect({ timeout: 300 })).retrStream(1)))).state).toBe(state);
  });

  it('is refused before its stream begins', async () => {
    const pop = await (await pop3Server()).connect();
    expect((await failure(pop.retrStream(9))).code).toBe('refused');
  });

  it('closes the session, deleting nothing, rather than overflow an unread stream', async () => {
    const server = await pop3Server({ messages: [lines(20_000)] });
    const pop = await server.connect({ limits: { payload: 1_000_000 } });
    await pop.retrStream(1);
    const [, error] = await Promise.all([pop.dele(1), pop.quit()].map(failure));
    expect([error.code, server.deleted]).toEqual(['limit', []]);
  });
});

describe('deleting', () => {
  it.each([
    ['refused', '-ERR some not removed'],
    ['eof', (peer) => peer.socket.end()],
  ])('reports a QUIT that fails: %s', async (code, QUIT) => {
    const pop = await (await pop3Server({ on: { QUIT } })).connect();
    expect([(await failure(pop.quit())).code, pop.open]).toEqual([code, false]);
  });

  it.each([
    ['close()', (pop) => pop.close()],
    ['an error', (pop) => Promise.allSettled([pop.stat(), pop.quit()])],
    [
      'aborting a DELE that has gone out',
      (pop) => {
        const controller = new AbortController();
        const calls = Promise.allSettled([pop.noop(), pop.dele(2, { signal: controller.signal }), pop.quit()]);
        controller.abort();
        return calls;
      },
    ],
  ])('is not committed by %s', async (_, end) => {
    const server = await pop3Server({ on: { STAT: '+OK many' } });
    const pop = await server.connect();
    await pop.dele(1);
    await end(pop);
    await vi.waitFor(() => expect(server.peers[0].gone).toBe(true));
    expect(server.verbs()).not.toContain('QUIT');
  });
});

it.each([
  [(pop) => pop.list(), { LIST: ['+OK', '1 big', '.'] }],
  [(pop) => pop.list(1), { LIST: '+OK 2 10' }],
  [(pop) => pop.uidl(), { UIDL: ['+OK', 'x', '.'] }],
])('takes a malformed listing for a fault (%#)', async (call, on) => {
  expect((await failure(call(await (await pop3Server({ on })).connect()))).code).toBe('protocol');
});

it('refuses bad arguments without sending, and lives on', async () => {
  const server = await pop3Server();
  const pop = await server.connect();
  const calls = [
    pop.retr(0),
    pop.dele('1\r\nQUIT'),
    pop.list(1.5),
    pop.top(1, -1),
    pop.retrStream(),
    pop.stat({ timeout: 1 }),
    pop.messages({ readAhead: -1 }).next(),
  ];
  expect(new Set((await Promise.all(calls.map(failure))).map(({ code }) => code))).toEqual(new Set(['invalid']));
  await pop.noop();
  expect(server.verbs()).toEqual(['CAPA', 'NOOP']);
});
