import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { run, secret } from 'xstate-sequencer';
import { connect } from 'xstate-sequencer/node';
import { machines, Pop3Client } from 'xstate-sequencer/pop3';
import { SmtpClient } from 'xstate-sequencer/smtp';
import { PASSWORD, startMailServers } from '../support/realServers.js';
import { bytes, failure, text } from '../support/wire.js';

const { ports, tlsOptions, store, stop } = await startMailServers(['alice', 'bob', 'carol', 'dave']);
afterAll(stop);

const host = '127.0.0.1';
const login = (user, mechanism) => ({ user, password: PASSWORD, mechanism });
const pop3 = (user, { tls = 'starttls', mechanism } = {}) =>
  Pop3Client.connect({
    host,
    port: tls === 'implicit' ? ports.pop3s : ports.pop3,
    tls,
    tlsOptions,
    auth: login(user, mechanism),
  });
const smtp = ({ tls = 'starttls', mechanism } = {}) =>
  SmtpClient.connect({
    host,
    port: tls === 'implicit' ? ports.smtps : ports.smtp,
    tls,
    tlsOptions,
    auth: login('alice', mechanism),
  });

const HEADER =
  'From: alice@example.test\r\nDate: Thu, 1 Jan 2026 00:00:00 +0000\r\nMessage-ID: <1@example.test>\r\nTo: bob@example.test\r\n\r\n';
const awkward = `${HEADER}.\r\n..\r\n.leading\r\n\r\n\xe9\xff 8-bit\r\ntrailing.\r\n`;
const large =
  awkward +
  randomBytes(3_000_000)
    .toString('base64')
    .replace(/.{76}|.+$/g, '$&\r\n');

/** Waits for `count` messages, deletes them, and returns them without the lines that the servers put on top. */
async function collect(user, count, options) {
  return vi.waitFor(
    async () => {
      await using pop = await pop3(user, options);
      expect((await pop.stat()).count).toBe(count);
      const all = [];
      for await (const { id, data } of pop.messages()) {
        all.push(text(data).slice(text(data).indexOf(HEADER)));
        await pop.dele(id);
      }
      await pop.quit();
      return all.sort();
    },
    { timeout: 20_000, interval: 50 },
  );
}

describe('Dovecot', () => {
  it('gives a message byte for byte to the bare chains, and to every call', async () => {
    const stored = `${awkward}${'y'.repeat(2_000_000)}\r\n`;
    store('dave', bytes(stored));
    const channel = await connect({ host, port: ports.pop3 });
    await run(machines.greeting, { channel });
    await run(machines.user, { channel, input: { user: 'dave', key: secret(PASSWORD) } });
    expect(text(await run(machines.retr, { channel, input: { id: 1 } })) === stored).toBe(true);
    await run(machines.quit, { channel });
    channel.close();

    await using pop = await pop3('dave');
    const [stat, list, one, uids, uid, top] = await Promise.all([
      pop.stat(),
      pop.list(),
      pop.list(1),
      pop.uidl(),
      pop.uidl(1),
      pop.top(1, 1),
      pop.noop(),
    ]);
    expect([stat, list, uids, text(top)]).toEqual([{ count: 1, size: stored.length }, [one], [uid], `${HEADER}.\r\n`]);
    let streamed = '';
    for await (const chunk of await pop.retrStream(1)) streamed += text(chunk);
    expect(streamed === stored).toBe(true);
    expect((await failure(pop.retr(2))).code).toBe('refused');
  });

  it('deletes on QUIT only', async () => {
    store('carol', bytes(awkward));
    const ends = [(pop) => pop.close(), (pop) => Promise.all([pop.rset(), pop.quit()])];
    for (const end of ends) {
      const pop = await pop3('carol');
      await pop.dele(1);
      await end(pop);
    }
    expect(await collect('carol', 1)).toEqual([awkward]);
    expect(await collect('carol', 0)).toEqual([]);
  });

  it('refuses a wrong password with [AUTH]', async () => {
    const error = await failure(
      Pop3Client.connect({ host, port: ports.pop3, tlsOptions, auth: { user: 'bob', password: 'incorrect' } }),
    );
    expect([error.reply.code, error.transient]).toEqual(['AUTH', false]);
  });

  it.each([awkward, large])('takes mail by LMTP, with a result for each recipient (%#)', async (message) => {
    await using lmtp = await SmtpClient.connect({ host, port: ports.lmtp, lmtp: true, tlsOptions });
    const mail = { from: 'alice@example.test', data: bytes(message) };
    expect((await failure(lmtp.send({ ...mail, to: ['x@example.test', 'y@example.test'] }))).rejected).toHaveLength(2);
    const { results } = await lmtp.send({
      ...mail,
      to: ['bob@example.test', 'nobody@example.test', 'carol@example.test'],
    });
    expect(results.map(({ reply }) => reply.code)).toEqual([250, 550, 250]);
    for (const user of ['bob', 'carol']) expect((await collect(user, 1))[0] === message).toBe(true);
  });
});

describe('through Postfix into Dovecot and back', () => {
  const mail = { from: 'alice@example.test', to: 'bob@example.test', data: bytes(awkward) };
  const mechanisms = ['PLAIN', 'LOGIN', 'CRAM-MD5', 'SCRAM-SHA-1', 'SCRAM-SHA-256', 'USER', 'APOP'];
  const cases = ['implicit', 'starttls', 'opportunistic', 'none'].flatMap((tls) =>
    mechanisms.map((mechanism) => [tls, mechanism]),
  );

  it.each(cases)('%s with %s', async (tls, mechanism) => {
    await using client = await smtp({ tls, mechanism: /USER|APOP/.test(mechanism) ? undefined : mechanism });
    expect((await client.send(mail)).accepted).toEqual([mail.to]);
    expect(await collect('bob', 1, { tls, mechanism })).toEqual([awkward]);
  });

  it('a large stream with bare line ends', async () => {
    await using client = await smtp();
    await client.send({
      ...mail,
      data: Readable.from(
        large
          .replaceAll('\r\n', '\n')
          .match(/.{1,9999}/gs)
          .map(bytes),
      ),
    });
    expect((await collect('bob', 1))[0] === large).toBe(true);
  });

  it.each([awkward, large])('refusals, and then a bounce with DSN parameters (%#)', async (message) => {
    await using client = await smtp();
    const data = bytes(message);
    const all = await failure(client.send({ ...mail, data, to: ['x@example.test', 'y@example.test'] }));
    expect(all).toMatchObject({ code: 'refused', delivery: 'not-sent', reply: { code: 550, enhancedCode: '5.1.1' } });
    expect((await failure(client.send({ ...mail, data, from: '-a@example.test' }))).code).toBe('refused');
    expect((await failure(client.send({ ...mail, data: new Uint8Array(20_000_001) }))).code).toBe('too-large');
    const some = await client.send({
      from: null,
      to: ['jörg@example.test', mail.to],
      data,
      dsn: { notify: ['NEVER'], ret: 'HDRS', envid: 'a b' },
    });
    expect([some.accepted, some.rejected[0].reply.enhancedCode]).toEqual([[mail.to], '5.1.1']);
    await client.send({ ...mail, from: null, to: 'carol@example.test', data });
    expect((await collect('carol', 1))[0] === message).toBe(true);
  });
});
