import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { afterAll, onTestFinished } from 'vitest';
import { ensurePackages } from './debian.js';

const executablePath = process.env.CHROMIUM ?? '/usr/bin/chromium';

/** Starts the browser, and returns what opens a page. It can reach nothing but loopback. */
export async function useChromium() {
  if (!process.env.CHROMIUM)
    ensurePackages({ chromium: executablePath, 'fonts-liberation': '/usr/share/doc/fonts-liberation' });
  const browser = await chromium.launch({
    executablePath,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  afterAll(() => browser.close());
  return async (url) => {
    const page = await browser.newPage({ viewport: { width: 1440, height: 860 } });
    onTestFinished(() => page.close());
    const seen = { requests: [], errors: [] };
    page.on('request', (request) => seen.requests.push(request.url()));
    page.on('pageerror', (error) => seen.errors.push(error.message));
    page.on('console', (message) => message.type() === 'error' && seen.errors.push(message.text()));
    await page.goto(url);
    return { page, ...seen };
  };
}

/** Serves one page until the test ends. */
export async function servePage(html) {
  const server = createServer((_, response) =>
    response.setHeader('content-type', 'text/html; charset=utf-8').end(html),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}
