import { expect, it, vi } from 'vitest';
import { Pop3Client, machines as pop3 } from 'xstate-sequencer/pop3';
import { SmtpClient, machines as smtp } from 'xstate-sequencer/smtp';
import { sweep } from 'xstate-sequencer/testing';
import { FAST, pop3Server, smtpServer } from '../support/mailServers.js';
import { authFor, SASL } from '../support/Peer.js';

// Each session is recorded against a test server, and then swept.

// SCRAM can be replayed only with the nonce that was recorded.
vi.mock('@noble/hashes/utils.js', async (original) => ({
  ...(await original()),
  randomBytes: (size) => new Uint8Array(size),
}));

const swept = new Set();
const refused = (error) => (error.code === 'refused' ? error.reply : Promise.reject(error));

async function recordAndSweep(Client, server, options, use, optionalAfter) {
  const lines = [];
  const inspect = ({ actorRef }) => swept.add(actorRef.logic?.config?.id);
  await use(
    await server.connect({ ...options, inspect, transcript: { onLine: (line) => lines.push(line), payloads: true } }),
  );
  const client = async (channel) => {
    const session = await Client.connect({ ...server.address, tls: 'none', ...options, channel });
    return use(session).finally(() => session.close());
  };
  const { runs } = await sweep(lines, client, { optionalAfter, patience: 5000 });
  expect(runs).toBeGreaterThan(lines.length);
}

const noop = (client) => client.noop();

it.each([...SASL, 'USER', 'APOP'])('POP3 with %s', async (mechanism) => {
  await recordAndSweep(
    Pop3Client,
    await pop3Server({ offers: [`SASL ${mechanism}`] }),
    { auth: authFor(mechanism) },
    noop,
  );
});

it.each([[['PIPELINING', 'STLS']], [['STLS']]])('POP3 commands with %j', async (offers) => {
  await recordAndSweep(Pop3Client, await pop3Server({ offers }), { tls: 'starttls' }, async (pop) => {
    const results = await Promise.all([
      pop.stat(),
      pop.list(1),
      pop.uidl(1),
      pop.top(1, 0),
      pop.retr(2),
      pop.retr(9).catch(refused),
    ]);
    for await (const chunk of await pop.retrStream(2)) results.push(...chunk);
    for await (const message of pop.messages()) results.push(message);
    await Promise.all([pop.dele(1), pop.rset(), pop.quit()]);
    return results;
  });
});

it.each([
  [[], {}],
  [['PIPELINING'], {}],
  [FAST, {}],
  [FAST, { lmtp: true }],
  [['STARTTLS', 'AUTH LOGIN'], { tls: 'starttls', auth: authFor('LOGIN') }],
])('SMTP with %j and %j', async (offers, options) => {
  const mail = { from: 'me@x', to: ['a@x', 'bad@x', 'full@x'], data: '.hi\r\n' };
  const use = async (client) => [
    await client.send({ ...mail, to: 'bad@x' }).catch(refused),
    await client.send(mail),
    await client.noop(),
    await client.quit(),
  ];
  await recordAndSweep(SmtpClient, await smtpServer({ offers }), options, use, 'QUIT');
});

it('SMTP with HELO', async () => {
  await recordAndSweep(SmtpClient, await smtpServer({ on: { EHLO: '502 no' } }), {}, noop);
});

it('has covered every chain', () => {
  expect([...Object.values(pop3), ...Object.values(smtp)].map(({ id }) => id).filter((id) => !swept.has(id))).toEqual(
    [],
  );
});
