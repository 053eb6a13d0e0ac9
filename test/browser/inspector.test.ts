import { spawn } from 'node:child_process';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startInspector } from 'xstate-sequencer/inspect';
import { machines } from 'xstate-sequencer/pop3';
import { bundle } from '../support/bundle.js';
import { servePage, useChromium } from '../support/chromium.js';
import { ping } from '../support/machines.js';
import { ODD, oddMachine } from '../support/oddMachine.js';
import { wire } from '../support/wire.js';

const open = await useChromium();
const texts = (page, selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 10_000 });

async function start(options) {
  const inspector = await startInspector(options);
  onTestFinished(() => inspector.stop());
  return inspector;
}

/** Stands in for Stately's hosted page, with the receiver from Stately's own package. */
async function standIn() {
  const script = await bundle(`import { createBrowserReceiver } from '@statelyai/inspect';
    window.got = [];
    createBrowserReceiver().subscribe((frame) => got.push(frame));`);
  return (await servePage(`<!doctype html><script>${script}</script>`)).url;
}

it("follows a run live, marks its path and a chosen line's state, and asks no other host", async () => {
  const inspector = await start({ stately: false });
  const { page, requests, errors } = await open(inspector.url);
  const peer = wire();
  peer.start(machines.retr, { input: { id: 7 }, inspect: inspector });
  await texts(page, '.state.current text').toEqual(['asking']);
  await texts(page, '.outcome').toEqual(['running']);
  peer.say('+OK\r\nbody\r\n');
  await texts(page, '.state.current text').toEqual(['message']);
  peer.channel.end();
  await texts(page, '.outcome').toEqual(['eof']);
  await texts(page, '.state.taken text').toEqual(['asking', 'message', 'eof']);
  await texts(page, '.edge.taken text').toEqual([' line [isOk] ', ' / readBlock ', ' eof ']);
  await texts(page, '.line .text').toEqual(['RETR 7', '+OK', '<hang up>']);
  await texts(page, '#failure').toEqual([expect.stringContaining('the peer hung up')]);
  expect(await page.locator('.line .time').last().textContent()).toMatch(/^[\d.]+ m?s$/);
  await page.getByText('RETR 7', { exact: true }).click();
  await texts(page, '.state.chosen text').toEqual(['asking']);
  expect([requests.filter((url) => !url.startsWith(inspector.url)), errors]).toEqual([[], []]);
  await inspector.stop();
  await texts(page, '#status').toEqual(['the program has stopped']);
});

it('keeps what a server sent, and odd names, as text', async () => {
  const inspector = await start({ stately: false });
  const peer = wire();
  const markup = '<img src=x onerror="document.title=1"><b>bold</b>';
  peer.start(oddMachine, { inspect: inspector, id: markup });
  peer.say(`${markup}\x1b\u0000\n`);
  const { page, errors } = await open(inspector.url);
  await texts(page, '.line.server .text').toEqual([`${markup}\\u{1b}\\u{0}`]);
  await texts(page, '.run .name').toEqual([markup]);
  await texts(page, '.state text').toContain(ODD);
  expect([await page.locator('img, b, #chart i').count(), errors]).toEqual([0, []]);
});

it('feeds the hosted inspector after its handshake: the history, then what is new', async () => {
  const inspector = await start({ stately: await standIn() });
  const peer = wire();
  peer.start(ping, { inspect: inspector });
  const { page, errors } = await open(inspector.url);
  await page.locator('iframe').waitFor({ state: 'visible' });
  const got = () =>
    page.frames()[1].evaluate(() => window.got.map((frame) => frame.name ?? frame.snapshot?.value ?? frame.event.type));
  await expect.poll(got).toEqual(['ping', 'xstate.init', 'asking']);
  peer.say('+PONG\n');
  await expect.poll(got).toEqual(['ping', 'xstate.init', 'asking', 'line', 'done']);
  expect(errors).toEqual([]);
});

it('loads the hosted inspector at #local only on request', async () => {
  const hosted = await standIn();
  const inspector = await start({ stately: hosted });
  const { page, requests } = await open(`${inspector.url}#local`);
  await page.locator('#show-hosted').waitFor({ state: 'visible' });
  expect(requests).not.toContain(hosted);
  await page.click('#show-hosted');
  await vi.waitFor(() => expect(requests).toContain(hosted), 10_000);
});

it('shows the demo', async () => {
  const demo = spawn(process.execPath, ['--import=tsx', 'docs/examples/demo.ts', '--inspect', '--local']);
  onTestFinished(() => demo.kill());
  let output = '';
  demo.stdout.on('data', (data) => (output += data));
  await vi.waitFor(() => expect(output).toContain('Inspector: '), 60_000);
  const { page, errors } = await open(/Inspector: (\S+)/.exec(output)[1]);
  await page.getByText('smtp-open').click();
  await page.getByText('AUTH PLAIN ***').click();
  await texts(page, '.state.chosen text').toEqual(['login', 'runs login']);
  expect([await page.locator('.outcome:not(.done)').count(), errors]).toEqual([0, []]);
  // `SCREENSHOT=docs/inspector.png npm run test:browser` renews the picture in the README.
  if (!process.env.SCREENSHOT) return;
  await page.setViewportSize({ width: 1440, height: 720 });
  await page.screenshot({ path: process.env.SCREENSHOT });
});
