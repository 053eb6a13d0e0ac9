import { once } from 'node:events';
import net from 'node:net';

/** Forwards to a loopback port, each way after half of `roundTrip`. `onUpload` sees what the client sends. */
export async function startProxy(port, roundTrip, onUpload = () => {}) {
  const forward = (from, to) => {
    const later = (work) => (roundTrip ? setTimeout(work, roundTrip / 2) : work());
    from.on('data', (chunk) => later(() => to.write(chunk)));
    from.on('end', () => later(() => to.end()));
    from.on('error', () => to.destroy());
  };
  const server = net.createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const upstream = net.connect({ host: '127.0.0.1', port, noDelay: true, allowHalfOpen: true });
    forward(client.on('data', onUpload), upstream);
    forward(upstream, client);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return server.address().port;
}
