import { createTransport } from 'nodemailer';
import PostalMime from 'postal-mime';
import { expect, it, onTestFinished, vi } from 'vitest';
import { nodemailerTransport } from 'xstate-sequencer/smtp';
import { FAST, smtpServer } from '../../support/mailServers.js';
import { bytes, failure, sleep } from '../../support/wire.js';

const message = { from: 'Me <me@a.test>', to: 'you@b.test', subject: 'Grüße', text: '.\nhello' };

async function start(options) {
  const server = await smtpServer(options);
  const mailer = createTransport(nodemailerTransport(async () => ({ ...server.address, tls: 'none' })));
  onTestFinished(() => mailer.close());
  return [server, mailer];
}

it('sends what nodemailer composed, over one connection', async () => {
  const [server, mailer] = await start({ offers: [...FAST, 'DSN'] });
  expect(await mailer.verify()).toBe(true);
  const dsn = { id: 'x1', return: 'headers', notify: ['failure', 'delay'] };
  const [info] = await Promise.all([
    mailer.sendMail({ ...message, bcc: 'hidden@b.test', cc: 'bad@b.test' }),
    mailer.sendMail({ ...message, dsn }),
  ]);
  expect(info).toMatchObject({
    accepted: ['you@b.test', 'hidden@b.test'],
    rejected: ['bad@b.test'],
    response: '250 2.0.0 queued',
  });
  const parsed = await PostalMime.parse(bytes(server.received[0].data));
  expect([parsed.subject, parsed.text, parsed.messageId, parsed.bcc]).toEqual([
    'Grüße',
    '.\nhello\n',
    info.messageId,
    undefined,
  ]);
  expect(server.commands).toContain('MAIL FROM:<me@a.test> RET=HDRS ENVID=x1');
  expect(server.peers).toHaveLength(1);
});

it.each(['', '421 idle too long\r\n'])('connects again after an idle close with %j', async (goodbye) => {
  const [server, mailer] = await start();
  await mailer.sendMail(message);
  server.peers[0].socket.end(goodbye);
  await sleep(100);
  await mailer.sendMail(message);
  expect([server.peers.length, server.received.length]).toEqual([2, 2]);
});

it('never sends twice, and says how far a message got', async () => {
  const [server, mailer] = await start({ afterData: (peer) => peer.socket.end() });
  expect((await failure(mailer.sendMail(message))).delivery).toBe('unknown');
  expect(server.peers).toHaveLength(1);
  const [, refusing] = await start({ on: { greeting: '554 no' } });
  expect((await failure(refusing.sendMail(message))).delivery).toBe('not-sent');
});

it('withdraws a message that waits its turn', async () => {
  const [server, mailer] = await start({ afterData: () => true });
  const first = failure(mailer.sendMail(message));
  expect((await failure(mailer.sendMail({ ...message, signal: AbortSignal.timeout(200) }))).name).toMatch(
    /AbortError|SequenceError/,
  );
  server.peers[0].socket.end();
  await first;
});

it('refuses options that it would otherwise ignore', async () => {
  const [, mailer] = await start();
  await expect(mailer.sendMail({ ...message, requireTLSExtensionEnabled: true })).rejects.toThrow('REQUIRETLS');
});

it('lets go of an idle connection', async () => {
  const [server, mailer] = await start();
  await mailer.sendMail(message);
  await vi.waitFor(() => expect(server.commands.at(-1)).toBe('QUIT'), 10_000);
});
