import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { run, SequenceError } from 'xstate-sequencer';
import { machines } from 'xstate-sequencer/smtp';
import { FAST, smtpServer } from '../../support/mailServers.js';
import { authFor } from '../../support/Peer.js';
import { bytes, failure, sleep, wire } from '../../support/wire.js';

const mail = { from: 'me@a.test', to: 'you@b.test', data: 'Subject: hi\r\n\r\nhello\r\n' };
const large = `${'x'.repeat(98)}\r\n`.repeat(30_000);

describe.each([
  ['in lockstep', []],
  ['pipelined', ['PIPELINING']],
  ['chunked', FAST],
])('%s', (_, offers) => {
  const open = async (options = {}, clientOptions = {}) => {
    const server = await smtpServer({ offers, ...options });
    return [server, await server.connect(clientOptions)];
  };

  it('sends strings, bytes and streams, in order, changing only line ends', async () => {
    const [server, smtp] = await open();
    async function* slowly() {
      yield 'a\r';
      await sleep(80);
      yield '\n.b';
    }
    const sources = [
      '.é\n.\rx',
      bytes('\xff\0\r\n.\r\n'),
      Readable.from([bytes('a\r'), bytes('\n.\r'), '.b']),
      slowly(),
      '',
      large,
      Readable.from([large, '.']),
    ];
    const results = await Promise.all(sources.map((data) => smtp.send({ ...mail, data })));
    expect(server.received.map(({ data }) => data.replace(large, 'LARGE'))).toEqual([
      '.\xc3\xa9\r\n.\r\nx\r\n',
      '\xff\0\r\n.\r\n',
      'a\r\n.\r\n.b\r\n',
      'a\r\n.b\r\n',
      '',
      'LARGE',
      'LARGE.\r\n',
    ]);
    const reply = { code: 250, enhancedCode: '2.0.0', text: '2.0.0 queued' };
    expect(results[0]).toEqual({ accepted: [mail.to], rejected: [], reply, results: [{ address: mail.to, reply }] });
  });

  it('delivers to the rest when some are refused', async () => {
    const [server, smtp] = await open();
    const { accepted, rejected } = await smtp.send({ ...mail, to: ['bad@x', 'a@x', 'busy@x', 'b@x'] });
    expect([accepted, server.received[0].to]).toEqual([
      ['a@x', 'b@x'],
      ['a@x', 'b@x'],
    ]);
    expect(rejected.map(({ address, reply }) => [address, reply.code, reply.enhancedCode])).toEqual([
      ['bad@x', 550, '5.1.1'],
      ['busy@x', 450, '4.2.0'],
    ]);
  });

  it.each([
    ['every recipient', { to: ['bad1@x', 'bad2@x'] }, {}, 550, 2],
    ['every recipient, one for now', { to: ['bad@x', 'busy@x'] }, {}, 450, 2],
    ['every recipient but not DATA', { to: 'bad@x' }, { lax: true }, 550, 1],
    ['the sender', { from: 'bad@x', to: ['a@x', 'b@x'] }, {}, 550, 0],
    ['the message', {}, { afterData: (peer) => (peer.commands.includes('RSET') ? undefined : '554') }, 554, 1],
  ])('rejects, resets and lives on when the server refuses %s', async (_, changes, options, code, rejected) => {
    const [server, smtp] = await open(options);
    const error = await failure(smtp.send({ ...mail, ...changes }));
    expect(error).toBeInstanceOf(SequenceError);
    expect(error).toMatchObject({ code: 'refused', delivery: 'not-sent', transient: code < 500, reply: { code } });
    expect([error.rejected.length, server.commands.at(-1), server.received]).toEqual([rejected, 'RSET', []]);
    expect((await smtp.send(mail)).accepted).toEqual([mail.to]);
  });

  it.each([
    ['eof', (peer) => peer.socket.end()],
    ['timeout', () => true],
    ['protocol', () => 'eh?'],
    ['protocol', () => '221 bye'],
  ])('does not know what became of a message after its end: %s', async (code, afterData) => {
    const [server, smtp] = await open({ afterData }, { timeout: 300 });
    const [first, second] = await Promise.all([smtp.send(mail), smtp.send(mail)].map(failure));
    expect([first.code, first.delivery, second.code, second.delivery]).toEqual([code, 'unknown', code, 'not-sent']);
    expect([server.peers.length, server.verbs().filter((verb) => verb === 'MAIL').length]).toEqual([1, 1]);
  });

  it.each([
    [421, 'dismissed'],
    [550, /refused|eof|transport/],
  ])('reports the %i with which the server hangs up', async (code, kind) => {
    const [, smtp] = await open({
      on: {
        MAIL: (peer) => peer.socket.end(`${code} go away\r\n`),
        RCPT() {},
        DATA() {},
        BDAT() {},
        unknown() {},
        RSET() {},
      },
    });
    const error = await failure(smtp.send(mail));
    expect(error).toMatchObject({
      code: expect.stringMatching(kind),
      delivery: 'not-sent',
      transient: code < 500,
      reply: { code },
    });
    expect([error.message, smtp.open]).toEqual([expect.stringContaining('go away'), false]);
  });

  it('reports a refusal in mid-upload', async () => {
    const DATA = async (peer) => {
      peer.say('354 go');
      await peer.take(() => (peer.buffer.length > 100_000 ? 0 : -1));
      peer.socket.write('552 5.3.4 too big\r\n', () => peer.socket.destroy());
    };
    const [, smtp] = await open({ on: { DATA, unknown() {} } });
    const data = Readable.from(
      (function* () {
        for (;;) yield large;
      })(),
    );
    const error = await failure(smtp.send({ ...mail, data }));
    expect(error).toMatchObject({ code: 'dismissed', delivery: 'not-sent', transient: false, reply: { code: 552 } });
    expect([smtp.open, data.destroyed]).toEqual([false, true]);
  });

  it.each([0, 100])('drops the connection without ending the message if its source fails after %i ms', async (ms) => {
    const cause = new Error('disk gone');
    async function* data() {
      yield 'half\r\n';
      await sleep(ms);
      throw cause;
    }
    const [server, smtp] = await open();
    expect(await failure(smtp.send({ ...mail, data: data() }))).toMatchObject({
      code: 'stream',
      cause,
      delivery: 'not-sent',
    });
    await vi.waitFor(() => expect(server.peers[0].gone).toBe(true));
    expect(server.received).toEqual([]);
  });

  it('refuses a stream that an earlier attempt has used, and frees one that it never read', async () => {
    const [server, smtp] = await open();
    const cancel = vi.fn();
    const sources = [
      Readable.from(['x']),
      (async function* () {
        yield 'x';
      })(),
      new ReadableStream({ cancel }),
    ];
    for (const data of sources) {
      expect((await failure(smtp.send({ ...mail, data, to: 'busy@x' }))).transient).toBe(true);
      expect((await failure(smtp.send({ ...mail, data }))).message).toContain('open it anew');
    }
    expect(server.received).toEqual([]);
    if (offers !== FAST) expect(cancel).toHaveBeenCalled();
  });

  it('sends nothing of a stream that only emits its error', async () => {
    const [server, smtp] = await open();
    const data = new PassThrough();
    const sending = failure(smtp.send({ ...mail, data }));
    data.write('half');
    data.emit('error', new Error('no attachment'));
    data.end();
    expect([(await sending).code, server.received]).toEqual(['stream', []]);
  });

  it('does not hold an earlier refusal against a mail that it never tried', async () => {
    const [, smtp] = await open({ on: { DATA: ['354 go', '552 too big'], unknown() {} } });
    const [first, second] = await Promise.all([smtp.send({ ...mail, data: large }), smtp.send(mail)].map(failure));
    expect([first.transient, second.transient, second.reply, second.message]).toEqual([
      false,
      true,
      undefined,
      first.message,
    ]);
  });

  it('survives a stream that fails while it waits its turn', async () => {
    const [, smtp] = await open({ on: { NOOP: () => sleep(50).then(() => '250') } });
    const [, error] = await Promise.all([
      smtp.noop(),
      failure(smtp.send({ ...mail, data: createReadStream('no such file') })),
    ]);
    expect(error.cause.code).toBe('ENOENT');
  });

  it('reports progress, and ends no message that is aborted at its last byte', async () => {
    const [server, smtp] = await open();
    const controller = new AbortController();
    const progress = [];
    const onProgress = (size) => progress.push(size) && size === large.length && controller.abort();
    const error = await failure(smtp.send({ ...mail, data: large }, { signal: controller.signal, onProgress }));
    await vi.waitFor(() => expect(server.peers[0].gone).toBe(true));
    expect([error.code, error.delivery, server.received, progress.length > 10]).toEqual([
      'aborted',
      'not-sent',
      [],
      true,
    ]);
  });

  it('gives a result for each recipient in LMTP', async () => {
    const [server, lmtp] = await open({}, { lmtp: true });
    const { accepted, results } = await lmtp.send({ ...mail, to: ['full@x', 'bad@x', 'a@x'] });
    expect([server.verbs()[0], accepted, results.map(({ reply }) => reply.code)]).toEqual([
      'LHLO',
      ['a@x'],
      [452, 550, 250],
    ]);
    expect(await failure(lmtp.send({ ...mail, to: ['full1@x', 'full2@x'] }))).toMatchObject({
      delivery: 'not-sent',
      transient: true,
    });
    expect((await lmtp.send(mail)).accepted).toEqual([mail.to]);
  });

  it('says who has the message when LMTP breaks off', async () => {
    const [, lmtp] = await open(
      { afterData: (peer) => peer.socket.end('250 saved\r\n421 going down\r\n') },
      { lmtp: true },
    );
    expect(await failure(lmtp.send({ ...mail, to: ['a@x', 'b@x'] }))).toMatchObject({
      delivery: 'unknown',
      accepted: ['a@x'],
    });
  });
});

it.each([
  ['a string', () => mail.data],
  ['a stream', () => Readable.from(['Subject: hi\r\n', '\r\nhello\r\n'])],
])('sends %s in one round trip with PIPELINING and CHUNKING', async (_, data) => {
  // This server answers nothing until it has the whole message.
  const server = await smtpServer({ on: { MAIL() {}, RCPT() {} }, afterData: () => ['250', '250', '250'] });
  expect((await (await server.connect()).send({ ...mail, data: data() })).reply).toEqual({ code: 250, text: '' });
  expect(server.commands.at(-1)).toBe('BDAT 22 LAST');
});

it.each([
  ['Postfix', 4035, 'BDAT 4035 LAST'],
  ['Postfix', 4036, 'DATA'],
  ['Exim', 2 ** 18, 'BDAT 262144 LAST'],
  ['Exim', 2 ** 18 + 1, 'DATA'],
])('sends %s %i bytes by %s', async (software, size, command) => {
  const server = await smtpServer({ on: { greeting: `220 x ESMTP ${software}` } });
  await (await server.connect()).send({ ...mail, data: `${'x'.repeat(size - 2)}\r\n` });
  expect(server.commands.at(-1)).toBe(command);
});

describe('a server that contradicts itself', () => {
  it.each([
    [FAST, 'unknown'],
    [['PIPELINING'], 'not-sent'],
  ])('with %j, refuses the sender and takes the rest: %s', async (offers, delivery) => {
    const MAIL = (peer) => Object.assign(peer, { to: [] }) && '451 later';
    const server = await smtpServer({ offers, on: { MAIL } });
    const smtp = await server.connect();
    expect(await failure(smtp.send(mail))).toMatchObject({ code: 'protocol', delivery });
    expect([smtp.open, server.received.length]).toEqual([false, delivery === 'unknown' ? 1 : 0]);
  });

  it('invites one empty message after another', async () => {
    const server = await smtpServer({ offers: ['PIPELINING'], on: { DATA: '354', unknown: '354' } });
    expect((await failure((await server.connect()).send({ ...mail, to: 'bad@x' }))).code).toBe('protocol');
    expect(server.commands.filter((line) => line === '.')).toHaveLength(1);
  });

  it.each([
    ['250 stray\r\n', 'protocol'],
    ['221 bye\r\n', 'dismissed'],
    ['', 'eof'],
  ])('sends %j while a stream is gathered', async (text, code) => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const server = await smtpServer();
    const sending = failure((await server.connect()).send({ ...mail, data: new PassThrough() }));
    server.peers[0].socket.end(text);
    expect(await sending).toMatchObject({ code, delivery: 'not-sent', transient: true });
    expect(server.verbs()).toEqual(['EHLO']);
  });
});

it.each([[['452', '550']], [['550', '452']]])('takes the LMTP results %j for transient', async (replies) => {
  const lmtp = await (await smtpServer({ afterData: () => replies })).connect({ lmtp: true });
  expect((await failure(lmtp.send({ ...mail, to: ['a@x', 'b@x'] }))).transient).toBe(true);
});

it('withdraws a waiting quit without harm to the send ahead of it', async () => {
  const smtp = await (await smtpServer()).connect();
  const controller = new AbortController();
  const calls = Promise.all([smtp.send(mail), failure(smtp.quit({ signal: controller.signal }))]);
  controller.abort();
  expect([await calls, smtp.open]).toMatchObject([[{ accepted: [mail.to] }, { code: 'aborted' }], true]);
});

describe('extensions', () => {
  const all = ['SIZE 1000', '8bitmime', 'SMTPUTF8', 'DSN'];
  const dsn = { notify: ['SUCCESS', 'DELAY'], ret: 'HDRS', envid: 'a b+=' };
  it.each([
    [all, {}, 'MAIL FROM:<me@a.test> SIZE=22', 'RCPT TO:<you@b.test>'],
    [all, { from: null, data: 'é' }, 'MAIL FROM:<> SIZE=4 BODY=8BITMIME', 'RCPT TO:<you@b.test>'],
    [all, { from: '', to: 'é@x' }, 'MAIL FROM:<> SIZE=22 SMTPUTF8', 'RCPT TO:<\xc3\xa9@x>'],
    [
      all,
      { dsn, to: 'a+b@x' },
      'MAIL FROM:<me@a.test> SIZE=22 RET=HDRS ENVID=a+20b+2B+3D',
      'RCPT TO:<a+b@x> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;a+2Bb@x',
    ],
    [[], { dsn, data: 'é', to: '"a >b"@x' }, 'MAIL FROM:<me@a.test>', 'RCPT TO:<"a >b"@x>'],
  ])('offered %j, %j is sent as %s', async (offers, changes, ...commands) => {
    const server = await smtpServer({ offers });
    await (await server.connect()).send({ ...mail, ...changes });
    expect(server.commands.slice(1, 3)).toEqual(commands);
  });

  it.each([
    [{ to: 'é@x' }, 'unsupported'],
    [{ smtpUtf8: true }, 'unsupported'],
    [{ data: large }, 'too-large'],
    [{ data: Readable.from(['x']), size: 1001 }, 'too-large'],
    [{ to: 'a@x\r\nRSET' }, 'invalid'],
    [{ to: ['a@x', 'b@x\n'] }, 'invalid'],
    [{ from: 'a@x> SIZE=1' }, 'invalid'],
    [{ from: 'Me <a@x>' }, 'invalid'],
    [{ from: undefined }, 'invalid'],
    [{ to: [] }, 'invalid'],
    [{ data: 5 }, 'invalid'],
    [{ subject: 'hi' }, 'invalid'],
    [{ dsn: { notify: ['NEVER', 'DELAY'] } }, 'invalid'],
    [{ dsn: { envid: 'a\r\n' } }, 'invalid'],
  ])('refuses mail %# before sending anything, and lives on', async (changes, code) => {
    const server = await smtpServer({ offers: ['SIZE 1000'] });
    const smtp = await server.connect();
    expect(await failure(smtp.send({ ...mail, ...changes }))).toMatchObject({
      code,
      delivery: 'not-sent',
      transient: false,
    });
    await smtp.noop();
    expect(server.verbs()).toEqual(['EHLO', 'NOOP']);
  });
});

describe('hello', () => {
  it('takes a greeting whose lines lack the hyphen', async () => {
    const smtp = await (await smtpServer({ offers: ['DSN'], on: { greeting: ['220 one', '220 two'] } })).connect();
    expect([[...smtp.capabilities.keys()], (await smtp.send(mail)).accepted]).toEqual([['DSN'], [mail.to]]);
  });

  it('takes a multi-line greeting, AUTH=LOGIN and an empty last line', async () => {
    const server = await smtpServer({
      on: { greeting: ['220-one', '220-', '220'], EHLO: ['250-x', '250-auth=login', '250-AUTH NTLM', '250 '] },
    });
    const smtp = await server.connect({ auth: authFor('login'), name: 'me.test' });
    expect([smtp.greeting, smtp.capabilities, server.commands[0]]).toEqual([
      'one\n\n',
      new Map([['AUTH', ['LOGIN', 'NTLM']]]),
      'EHLO me.test',
    ]);
  });

  it.each([
    ['500 what?', { tls: 'none' }, true],
    ['502 no', { tls: 'opportunistic' }, true],
    ['502 no', { tls: 'starttls' }, false],
    ['500 what?', { lmtp: true }, false],
    ['550 not you', {}, false],
    ['421 busy', {}, false],
  ])('after %j with %j, HELO: %s', async (reply, options, fallsBack) => {
    const server = await smtpServer({ on: { EHLO: reply, LHLO: reply } });
    const [{ status }] = await Promise.allSettled([server.connect(options).then((smtp) => smtp.send(mail))]);
    expect([status === 'fulfilled', server.verbs().includes('HELO')]).toEqual([fallsBack, fallsBack]);
  });
});

it.each([[(peer) => peer.socket.resetAndDestroy()], ['500 no'], [() => {}]])(
  'a failed QUIT undoes nothing (%#)',
  async (QUIT) => {
    const smtp = await (await smtpServer({ on: { QUIT } })).connect({ timeout: 300 });
    const [{ accepted }] = await Promise.all([smtp.send(mail), smtp.quit()]);
    expect([accepted, smtp.open]).toEqual([[mail.to], false]);
  },
);

it('waits as long as RFC 5321 asks around DATA', async () => {
  const peer = wire();
  const input = { envelope: mail, data: large, capabilities: new Map() };
  const sending = run(machines.send, { channel: peer.channel, clock: peer.clock, input });
  const minutes = [];
  for (const act of [
    () => peer.say('250\r\n250\r\n'),
    () => Object.assign(peer, { full: true }).say('354\r\n'),
    () => Object.assign(peer, { full: false }).channel.drain(),
  ]) {
    act();
    minutes.push([...peer.clock.timers][0].at / 60_000);
  }
  peer.say('250\r\n');
  await sending;
  expect(minutes).toEqual([2, 3, 10]);
});
