import { once } from 'node:events';
import { get } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startInspector } from 'xstate-sequencer/inspect';
import { chain, ping } from '../../support/machines.js';
import { failure, sleep, tick, wire } from '../../support/wire.js';

async function start(options) {
  const inspector = await startInspector(options);
  onTestFinished(() => inspector.stop());
  return inspector;
}

/** Collects a feed's messages as they come. */
async function watch(url) {
  const messages = [];
  let rest = '';
  const [response] = await once(get(url), 'response');
  response
    .setEncoding('utf8')
    .on('error', () => {})
    .on('data', (text) => {
      const events = (rest + text).split('\n\n');
      rest = events.pop();
      for (const event of events) messages.push(JSON.parse(event.slice('data: '.length)));
    });
  return messages;
}

it('listens on 127.0.0.1, and answers only to its own address', async () => {
  const { url } = await start();
  const { port } = new URL(url);
  const status = async (headers, path = 'runs') =>
    (await once(get(url + path, { headers }), 'response'))[0].destroy().statusCode;
  expect(url).toBe(`http://127.0.0.1:${port}/`);
  expect((await once(get(`http://127.0.0.2:${port}/`), 'error'))[0].code).toBe('ECONNREFUSED');
  expect([
    await status({}),
    await status({ host: `localhost:${port}`, origin: `http://localhost:${port}` }, ''),
  ]).toEqual([200, 200]);
  for (const headers of [
    { host: `other.test:${port}` },
    { origin: 'http://other.test' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ]) {
    expect(await status(headers)).toBe(403);
  }
  expect([await status({}, '..%2fFeed.js'), await status({}, 'chart?nothing')]).toEqual([404, 404]);
});

it('gives a late viewer the definition of a long run and its recent history, within a bound', async () => {
  const inspector = await start();
  const peer = wire();
  const over = peer.start(ping, { inspect: inspector });
  peer.say('+PONG\n');
  await over.outcome;
  peer.start(chain({ a: { on: { line: {} } } }), { inspect: inspector });
  for (let line = 0; line < 8000; line++) peer.say(`${line} ${'x'.repeat(900)}\n`);
  await tick();
  await sleep(50);

  const [runs, frames] = await Promise.all([watch(`${inspector.url}runs`), watch(`${inspector.url}frames`)]);
  await vi.waitFor(() => expect(frames.at(-1)?.event.line).toMatch(/^7999 /), 10_000);
  await vi.waitFor(() => expect(runs.at(-2)?.text).toMatch(/^7999 /), 10_000);
  expect(runs.filter(({ type }) => type === 'run')).toMatchObject([{ name: 'chain', state: 'chain.a' }]);
  expect(frames.filter(({ definition }) => definition).map(({ name }) => name)).toEqual(['chain']);
  for (const feed of [runs, frames]) expect(JSON.stringify(feed).length).toBeLessThan(4_300_000);
});

it('names no third party when told not to', async () => {
  const { url } = await start({ stately: false });
  const page = await fetch(url);
  expect(page.headers.get('content-security-policy')).toContain("frame-src 'none'");
  expect(await (await fetch(`${url}settings`)).json()).toEqual({});
});

it('stops with a viewer attached, and says why it cannot start', async () => {
  const inspector = await start();
  const port = Number(new URL(inspector.url).port);
  expect((await failure(startInspector({ port }))).message).toMatch(/cannot listen on port.*EADDRINUSE/);
  await expect(startInspector({ stately: 'javascript:1' })).rejects.toThrow('"stately" must be');
  await watch(`${inspector.url}runs`);
  await inspector.stop();
  expect((await start({ port })).url).toBe(inspector.url);
});
