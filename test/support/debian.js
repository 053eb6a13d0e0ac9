import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Installs the Debian packages whose files are missing. `files` maps a package to a file of it. */
export function ensurePackages(files) {
  const missing = Object.keys(files).filter((name) => !existsSync(files[name]));
  if (missing.length === 0) return;
  if (process.getuid?.() !== 0)
    throw new Error(`Install these first, or run as root: apt-get install ${missing.join(' ')}`);
  const options = { stdio: ['pipe', 'ignore', 'inherit'], env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  execFileSync('debconf-set-selections', {
    ...options,
    input: 'postfix postfix/main_mailer_type select No configuration\n',
  });
  execFileSync('apt-get', ['update', '-qq'], options);
  execFileSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...missing], options);
}

/** Waits until a loopback port takes connections. */
export async function listening(port) {
  for (let tries = 0; tries < 200; tries++) {
    const socket = net.connect(port, '127.0.0.1');
    const open = await new Promise((resolve) =>
      socket.once('connect', () => resolve(true)).on('error', () => resolve(false)),
    );
    socket.destroy();
    if (open) return;
    await sleep(50);
  }
  throw new Error(`nothing listens on port ${port}`);
}
