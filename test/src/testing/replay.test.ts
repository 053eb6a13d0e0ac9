import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { assign } from 'xstate';
import {
  ask,
  readBlock,
  readBytes,
  readPrompt,
  run,
  secret,
  startTls,
  write,
  writeBlock,
  writeBytes,
} from 'xstate-sequencer';
import { replay } from 'xstate-sequencer/testing';
import { chain, collect, fetching, ping } from '../../support/machines.js';
import { pop3Server, smtpServer } from '../../support/mailServers.js';
import { authFor } from '../../support/Peer.js';
import { bytes, failure, text, wire } from '../../support/wire.js';

const twice = chain({ a: ask('ONE', /^1$/, 'b'), b: ask('TWO', /^$/, 'done') });

async function played(transcript, machine, options) {
  const channel = replay(transcript, options);
  const output = await run(machine, { channel });
  channel.assertPlayed();
  return output;
}

describe('what people paste and save', () => {
  const plain = 'C: ONE\nS: 1\nC: TWO\nS:\n';
  it.each([
    ['plain', plain],
    ['lines', plain.split('\n')],
    ['indented, with blank lines and comments', '\n  # hello\n  C: ONE\n\n\tS: 1\n  C: TWO\n  S: \n  '],
    ['CRLF and a byte-order mark', `\ufeff${plain.replaceAll('\n', '\r\n')}`],
    ['CR', plain.replaceAll('\n', '\r')],
    ['lower case, no space', 'c:ONE\ns:1\nc: TWO\ns:'],
    ['aligned as in RFC 1939', 'C:    ONE\nS:    1\nC:    TWO\nS:'],
    ['aligned on one side', 'C:    ONE\nS: 1\nC:    TWO\nS:'],
    ['blanks at the ends', 'C: ONE  \nS: 1\t\nC: TWO \nS:  '],
    ['UTF-16', Buffer.from(`\ufeff${plain}`, 'utf16le')],
    ['UTF-16, big end first', Buffer.from(`\ufeff${plain}`, 'utf16le').swap16()],
  ])('%s', async (_, transcript) => {
    await expect(played(transcript, twice)).resolves.toBeUndefined();
  });

  it('takes a very long command, and several masks in one', async () => {
    const long = 'x'.repeat(50_000);
    const machine = chain({ a: { entry: write([long, 'A 1 B 2 C']), always: 'done' } });
    await played(`C: ${long}\nC: A *** B *** C`, machine);
    await expect(played(`C: ${long}\nC: A *** D *** C`, machine)).rejects.toThrow('line 2');
  });

  it('keeps the indentation of a folded line, and backslashes', async () => {
    expect(await played('S:  a\nS:    b \\noselect\nS:  END', collect)).toEqual(['a', '  b \\noselect']);
  });

  it.each([
    ['C: ONE\n\nR: 1', 'transcript line 3, "R: 1", must begin with "C:", "S:" or "#"'],
    ['S: 1\n   continued', 'line 2'],
    ['C: <hang up>', 'line 1, "C: <hang up>", is something that only the server does'],
    [bytes('S: 1\nS: caf\xe9'), 'line 2, "S: caf\ufffd", is not UTF-8'],
    ['S: <99999999999 bytes>', 'stands for more than'],
    ['# nothing', 'has no "C:" or "S:" line'],
    [undefined, 'a transcript is a string'],
  ])('refuses %j', (transcript, words) => expect(() => replay(transcript)).toThrow(words));
});

describe('a client that departs from the transcript', () => {
  const atOnce = chain({ a: { entry: write(['ONE', 'TWO']), always: 'done' } });
  it.each([
    ['wrong', 'C: ONE\nS: 1\nC: THREE', twice, 'transcript line 3 ("C: THREE") is due, but the client wrote "TWO"'],
    ['longer', 'C: ON', twice, 'line 1 ("C: ON") is due, but the client wrote "ONE"'],
    ['wrong beside a mask', 'C: USER ***', twice, 'but the client wrote "ONE"'],
    ['missing', 'C: HELLO\nS: END', collect, 'line 1 ("C: HELLO") is due, but the client wrote nothing and waits'],
    [
      'before the greeting',
      'S: hi\nC: PING',
      ping,
      'line 1 ("S: hi") comes first, but the client sent "PING" out of turn',
    ],
    [
      'before the reply',
      'C: ONE\nS: 1\nC: TWO',
      atOnce,
      'line 2 ("S: 1") comes first, but the client sent "TWO" out of turn',
    ],
    ['before the rest of the reply', 'C: ONE\nS: 1\nS: more\nC: TWO', twice, 'line 3 ("S: more") comes first'],
    ['surplus', 'C: ONE', atOnce, 'the transcript has ended, but the client sent "TWO"'],
    ['waiting past the end', 'C: PING', ping, 'the transcript has ended, but the client waits for more'],
    ['without TLS', 'C: <tls>', ping, '("C: <tls>") is due, but the client wrote "PING"'],
    [
      'with a credential',
      'C: USER a',
      chain({ a: { entry: write(() => `PASS ${secret('hunter2')}`) } }),
      'wrote "PASS ***"',
    ],
  ])('fails the run: %s', async (_, transcript, machine, words) => {
    const channel = replay(transcript, { patience: 20 });
    const error = await failure(run(machine, { channel }));
    expect([error.code, error.message]).toEqual(['replay', expect.stringContaining(words)]);
    expect(() => channel.assertPlayed()).toThrow(words);
  });

  it('fails the run although the state takes errors', async () => {
    const tolerant = chain({ a: { entry: write('TWO'), on: { error: 'done' } } });
    expect((await failure(run(tolerant, { channel: replay('C: ONE') }))).code).toBe('replay');
  });

  it.each([
    ['C: PING\nS: +PONG\nC: QUIT', 'line 3 ("C: QUIT") was not written'],
    ['C: PING\nS: +PONG\nS: bye', 'line 3 ("S: bye") was not read'],
  ])('has not played all of %j', async (transcript, words) => {
    const channel = replay(transcript);
    await run(ping, { channel });
    channel.close();
    expect(() => channel.assertPlayed()).toThrow(words);
  });
});

it.each([
  ['<hang up>', 'eof'],
  ['<silence>', 'timeout'],
  ['<reset>', 'transport'],
])('plays %s', async (note, code) => {
  const channel = replay(`C: PING\nS: +PO<no line end>\nS: ${note}`);
  expect((await failure(run(ping, { channel, timeout: 3_600_000 }))).code).toBe(code);
});

describe('recording', () => {
  const keep = assign({ got: ({ context, event }) => [...context.got, event.line ?? text(event.data)] });
  const everything = chain(
    {
      hello: ask(null, /OK/, 'stls', { actions: keep }),
      stls: ask('STLS', /OK/, 'tls'),
      tls: { entry: startTls(), on: { secured: 'pass' } },
      pass: { entry: write(() => `PASS ${secret('hunter2')}`), on: { line: {}, timeout: 'prompt' } },
      prompt: {
        entry: readPrompt('> '),
        on: { line: { actions: keep }, prompt: { target: 'status', actions: writeBytes('12345') } },
      },
      status: ask(null, /OK/, 'block', { actions: keep }),
      block: { entry: readBlock(), on: { payload: { target: 'rest', actions: keep } } },
      rest: { on: { line: { actions: keep }, eof: 'done' } },
    },
    { context: { got: [] }, output: ({ context }) => context.got },
  );

  it('reads format 1, and writes it', async () => {
    const stored = readFileSync(new URL('format-1.transcript', import.meta.url), 'utf8');
    const lines = [];
    const got = await played(stored, everything, { transcript: (line) => lines.push(line) });
    expect(got).toEqual(['+OK r\ufffdady ***', '', ' bare', '+OK é \\Seen \\x41', 'xxxxx\r\n', '<hang up>']);
    expect(lines).toEqual(stored.trimEnd().split('\n').slice(1));
  });

  it('loses no byte of a payload in either direction, and keeps every line printable', async () => {
    const unit = fc.constantFrom(
      ...'\r\n\t\0\x1b\x7f\x85\xa0\xff *\\.a',
      '\r\n',
      '\\x41',
      '\xc3\xa9',
      '\xe2\x80\xae',
      '\xef\xbb\xbf',
      '\xc2\xa0',
      '<tls>',
      '<9 bytes>',
      '<no line end>',
      '***',
    );
    await fc.assert(
      fc.asyncProperty(fc.string({ unit, minLength: 1, maxLength: 10 }), async (body) => {
        const machine = chain(
          {
            a: {
              entry: [writeBytes(bytes(body)), readBytes(body.length)],
              on: { payload: { target: 'done', actions: keep } },
            },
          },
          { context: { got: [] }, output: ({ context }) => context.got[0] },
        );
        const lines = [];
        const peer = wire({ transcript: { onLine: (line) => lines.push(line), payloads: true } });
        peer.say(body);
        await peer.start(machine).outcome;
        expect(lines.join('')).not.toMatch(/\p{C}/u);
        expect(await played(lines, machine)).toBe(body);
      }),
      { seed: 4, numRuns: 1500 },
    );
  });

  it('summarises payloads unless asked', async () => {
    const record = async (payloads) => {
      const lines = [];
      const peer = wire({ transcript: { onLine: (line) => lines.push(line), payloads } });
      await peer.start(chain({ a: { entry: writeBlock('.out'), on: { sent: 'done' } } })).outcome;
      peer.say('+OK\r\n..i', 'n\r\n.\r\n');
      await peer.start(fetching()).outcome;
      return lines;
    };
    expect(await record(false)).toEqual(['C: <7 bytes>', 'C: .', 'S: +OK', 'S: <5 bytes>', 'S: .']);
    expect(await record(true)).toEqual(['C: ..out', 'C: .', 'S: +OK', 'S: ..in', 'S: .']);
  });

  it('shows what had come before a silence, once, and how far a download got', async () => {
    const lines = [];
    const peer = wire({ transcript: (line) => lines.push(line) });
    peer.start(collect, { timeout: 1 });
    peer.say('+O');
    peer.clock.advance(1);
    peer.say('K\r\nabc');
    peer.start(fetching()).send({ type: 'error', message: 'enough' });
    expect(lines).toEqual(['S: +O<no line end>', 'S: <silence>', 'S: K', 'S: <3 bytes>']);
  });

  it('fails the run, and not the process, if the callback throws', async () => {
    const cause = new Error('disk full');
    const peer = wire({
      transcript() {
        throw cause;
      },
    });
    peer.say('x\n');
    expect((await peer.start(collect).outcome).error.cause).toBe(cause);
  });

  it.each([
    [
      'POP3',
      pop3Server,
      async (pop) => [(await pop.messages().next()).value.data.length, await pop.dele(1), await pop.quit()],
    ],
    ['SMTP', smtpServer, async (smtp) => [await smtp.send({ from: 'a@x', to: 'b@x', data: 'hi' }), await smtp.quit()]],
  ])('gives a %s session that replays, with another password', async (_, start, use) => {
    const server = await start();
    const lines = [];
    const live = await use(
      await server.connect({ tls: 'starttls', auth: authFor('LOGIN'), transcript: (line) => lines.push(line) }),
    );
    expect(lines.filter((line) => line === 'C: ***')).toHaveLength(2);
    const channel = replay(lines);
    expect(
      await use(await server.connect({ tls: 'starttls', auth: { ...authFor('LOGIN'), password: 'other' }, channel })),
    ).toEqual(live);
    channel.assertPlayed();
  });
});
