import { spawn } from 'node:child_process';
import { expect, it, onTestFinished } from 'vitest';
import { run, secret } from 'xstate-sequencer';
import { connect } from 'xstate-sequencer/node';
import { fetchMessage } from '../../docs/examples/imap.js';
import { get, set } from '../../docs/examples/memcached.js';
import { ensurePackages, listening } from '../support/debian.js';
import { freePort } from '../support/freePort.js';
import { PASSWORD, startMailServers } from '../support/realServers.js';
import { bytes } from '../support/wire.js';

const host = '127.0.0.1';

it('IMAP fetches a literal from Dovecot', { timeout: 600_000 }, async () => {
  const { ports, store, stop } = await startMailServers(['alice']);
  onTestFinished(stop);
  const message = bytes('Subject: x\r\n\r\n* 5 EXISTS\r\n)\r\na3 OK \xe9\r\n');
  store('alice', message);
  const channel = await connect({ host, port: ports.imap });
  const { data, notices } = await run(fetchMessage, {
    channel,
    input: { user: 'alice', password: secret(PASSWORD), mailbox: 'INBOX', id: 1 },
  });
  channel.close();
  expect(data).toEqual(message);
  expect(notices).toContain('* 1 EXISTS');
});

it('memcached keeps binary values', { timeout: 600_000 }, async () => {
  ensurePackages({ memcached: '/usr/bin/memcached' });
  const port = await freePort();
  const server = spawn('memcached', ['-l', host, '-p', String(port), '-U', '0', '-u', 'nobody']);
  onTestFinished(() => server.kill());
  await listening(port);
  const channel = await connect({ host, port });
  for (const value of [
    bytes('\r\nEND\r\n\0\xff'),
    bytes(''),
    Uint8Array.from({ length: 300_000 }, (_, index) => index),
  ]) {
    await run(set, { channel, input: { key: 'k', value } });
    expect(Buffer.compare(await run(get, { channel, input: { key: 'k' } }), value)).toBe(0);
  }
  expect(await run(get, { channel, input: { key: 'absent' } })).toBeUndefined();
  channel.close();
});
