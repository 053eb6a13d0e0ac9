import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { Duplex } from 'node:stream';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { createActor, toPromise } from 'xstate';
import { run, secret } from 'xstate-sequencer';
import { fromDuplex } from 'xstate-sequencer/node';
import { check, replay, sweep } from 'xstate-sequencer/testing';
import { fetchMessage } from '../../docs/examples/imap.js';
import { get, set } from '../../docs/examples/memcached.js';
import { framing, sendSms } from '../../docs/examples/modem.js';
import { probe } from '../../docs/examples/retry.js';
import { join } from '../../docs/examples/webSocket.js';
import { listen } from '../support/loopback.js';
import { bytes } from '../support/wire.js';

it('the demo sends a mail, fetches it back, and exits', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import=tsx', 'docs/examples/demo.ts']);
  expect(stdout).toMatch(/pop3-user\.pass +C: PASS \*\*\*/);
  expect(stdout).toContain('Fetched "Hello": the same bytes.');
});

it('the examples are sound', () => {
  expect([fetchMessage, get, set, sendSms, join].flatMap((machine) => check(machine))).toEqual([]);
});

it('IMAP takes untagged lines at any time', async () => {
  const transcript = `
    S: * OK ready
    C: a1 LOGIN "alice" ***
    S: * CAPABILITY IMAP4rev1
    S: a1 OK
    C: a2 SELECT "INBOX"
    S: a2 OK
    C: a3 FETCH 1 BODY.PEEK[]
    S: * 2 EXISTS
    S: * 1 FETCH (BODY[] {8}
    S: * body
    S: )
    S: * 1 RECENT
    S: a3 OK`;
  const input = { user: 'alice', password: secret('x'), mailbox: 'INBOX', id: 1 };
  const client = (channel) => run(fetchMessage, { channel, input });
  expect(await client(replay(transcript))).toEqual({
    data: bytes('* body\r\n'),
    notices: ['* CAPABILITY IMAP4rev1', '* 2 EXISTS', '* 1 RECENT'],
  });
  await sweep(transcript, client);
});

const sms = { to: '+15550100', text: 'On my way' };

it('the modem follows its transcript', async () => {
  const transcript = readFileSync('docs/examples/modem.transcript');
  const client = (channel) => run(sendSms, { channel, input: sms });
  expect(await client(replay(transcript, framing))).toEqual({ reference: 42, notices: ['RING', '+CMTI: "SM",3'] });
  await sweep(transcript, client, framing);
});

it('the modem reports an error in place of the prompt, over a duplex', async () => {
  const port = new Duplex({
    read() {},
    write(command, _, done) {
      this.push(`${command}\r\n${String(command).includes('CMGS') ? '+CMS ERROR: 330' : 'OK'}\r\n`);
      done();
    },
  });
  await expect(run(sendSms, { channel: fromDuplex(port, framing), input: sms })).rejects.toThrow(
    '"addressing": unexpected line "+CMS ERROR: 330"',
  );
});

it.each([
  [['', '', '+PONG\r\n'], 'up', 3],
  [['', '', '', '', ''], 'down', 4],
  [['-ERR\r\n'], 'down', 1],
])('the probe, answered %j, is %s after %i attempts', async (answers, value, attempts) => {
  const server = await listen((socket) => socket.once('data', () => socket.end(answers.shift())));
  const actor = createActor(probe, { input: { ...server, firstDelay: 1 } }).start();
  await toPromise(actor);
  expect(actor.getSnapshot()).toMatchObject({ value, context: { attempts } });
});
