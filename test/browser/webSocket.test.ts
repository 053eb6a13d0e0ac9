import { connect } from 'node:net';
import { expect, it } from 'vitest';
import { createWebSocketStream, WebSocketServer } from 'ws';
import { bundle } from '../support/bundle.js';
import { servePage, useChromium } from '../support/chromium.js';
import { pop3Server } from '../support/mailServers.js';
import { authFor } from '../support/Peer.js';

const open = await useChromium();

async function pageWith(source, onSocket) {
  const { server, url } = await servePage('<!doctype html>');
  new WebSocketServer({ server }).on('connection', onSocket);
  const { page } = await open(url);
  await page.addScriptTag({ content: await bundle(source) });
  return { page, url: url.replace('http', 'ws') };
}

it('runs the WebSocket example', async () => {
  const heard = [];
  const { page, url } = await pageWith("export * from './docs/examples/webSocket.ts'", (socket) =>
    socket.on('message', (data) => {
      const frames =
        heard.push(String(data)) === 1
          ? ['WEL', 'COME\r\n']
          : [Buffer.from('TOPIC caf\xc3', 'latin1'), Buffer.from('\xa9\n', 'latin1')];
      for (const frame of frames) socket.send(frame);
    }),
  );
  expect(await page.evaluate((address) => bundled.topicAt(address, 'zoë'), url)).toBe('café');
  expect(heard).toEqual(['NICK zoë\r\n', 'JOIN lobby\r\n']);
});

it.each(['SCRAM-SHA-256', 'CRAM-MD5'])('runs the POP3 client over a channel, with %s', async (mechanism) => {
  const server = await pop3Server();
  const source =
    "export * from 'xstate-sequencer'; export * from 'xstate-sequencer/pop3'; export { SmtpClient } from 'xstate-sequencer/smtp'";
  const { page, url } = await pageWith(source, (socket) => {
    const stream = createWebSocketStream(socket).on('error', () => {});
    stream.pipe(connect(server.address).on('error', () => {})).pipe(stream);
  });
  const fetched = await page.evaluate(
    async ([address, auth]) => {
      const pop = await bundled.Pop3Client.connect({
        channel: bundled.fromWebSocket(new WebSocket(address)),
        tls: 'none',
        auth,
      });
      const all = [];
      for await (const { data } of pop.messages()) all.push(new TextDecoder().decode(data));
      for await (const chunk of await pop.retrStream(1)) all.push(new TextDecoder().decode(chunk));
      await pop.quit();
      return all.join('');
    },
    [url, authFor(mechanism)],
  );
  expect(fetched).toBe(server.messages.join('') + server.messages[0]);
});

it('runs the testing tools and draws a diagram', async () => {
  const source = ['', '/pop3', '/testing', '/diagram']
    .map((entry) => `export * from 'xstate-sequencer${entry}';`)
    .join('');
  const { page } = await pageWith(source, () => {});
  const [{ runs }, svg] = await page.evaluate(() => {
    const { sweep, run, toSvg, machines } = bundled;
    return Promise.all([sweep('C: NOOP\nS: +OK', (channel) => run(machines.noop, { channel })), toSvg(machines.noop)]);
  });
  expect([runs, svg.includes('write NOOP')]).toEqual([12, true]);
});
