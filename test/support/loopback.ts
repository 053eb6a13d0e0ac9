import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { onTestFinished } from 'vitest';
import { makeCertificate } from '../../docs/examples/support/certificate.js';

export const certificate = await makeCertificate();
export const trust = { ca: certificate.cert };

/** Listens on loopback until the test ends. */
export async function listen(onSocket, { secure = false, port = 0 } = {}) {
  const sockets = new Set();
  const server = secure ? tls.createServer(certificate, onSocket) : net.createServer(onSocket);
  server.on('connection', (socket) => sockets.add(socket.setNoDelay().on('error', () => {})));
  server.on('secureConnection', (socket) => socket.on('error', () => {}));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { host: '127.0.0.1', port: server.address().port };
}

export const upgrade = (socket) => new tls.TLSSocket(socket, { isServer: true, ...certificate }).on('error', () => {});
