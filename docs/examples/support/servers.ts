import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { SMTPServer } from 'smtp-server';
import { makeCertificate } from './certificate.js';

export const auth = { user: 'alice', password: 'correct horse' };

/** An SMTP server (STARTTLS) and a POP3 server (implicit TLS) on loopback, with one mailbox between them. */
export async function startServers() {
  const certificate = await makeCertificate();
  const mailbox: string[] = [];

  const smtp = new SMTPServer({
    ...certificate,
    name: 'mail.example.test',
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth({ username, password }, _, done) {
      if (username === auth.user && password === auth.password) done(null, { user: username });
      else done(new Error('Wrong user or password'));
    },
    onRcptTo: ({ address }, _, done) => done(address === 'alice@example.test' ? null : new Error('No such user')),
    onData(stream, _, done) {
      buffer(stream).then((data) => done(null, `Queued as ${mailbox.push(data.toString('latin1'))}`), done);
    },
  });
  const pop3 = createTlsServer(certificate, (socket) => servePop3(socket, mailbox));

  return {
    smtp: await listen(smtp.server),
    pop3: await listen(pop3),
    tlsOptions: { ca: certificate.cert },
    stop() {
      smtp.close();
      pop3.close();
    },
  };
}

async function listen(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
}

function servePop3(socket: Socket, mailbox: string[]) {
  const marked = new Set<string>();
  const block = (lines: string[]) => ['+OK', ...lines, '.'].join('\r\n');
  const withMessage = (id: string, answer: (message: string) => string) => {
    const message = mailbox[Number(id) - 1];
    return message === undefined ? '-ERR No such message' : answer(message);
  };
  let loggedIn = false;

  function answer(verb: string, argument: string): string {
    if (verb === 'CAPA') return block(['USER', 'UIDL', 'PIPELINING']);
    if (verb === 'USER') return '+OK';
    if (verb === 'PASS') loggedIn = argument === auth.password;
    if (!loggedIn) return '-ERR [AUTH] Not logged in';
    if (verb === 'PASS') return '+OK Logged in';
    if (verb === 'STAT') return `+OK ${mailbox.length} ${mailbox.join('').length}`;
    if (verb === 'LIST') return block(mailbox.map((message, index) => `${index + 1} ${message.length}`));
    if (verb === 'UIDL') return block(mailbox.map((_, index) => `${index + 1} uid-${index + 1}`));
    if (verb === 'RETR') return withMessage(argument, (message) => `+OK\r\n${message.replace(/^\./gm, '..')}.`);
    if (verb === 'DELE') return withMessage(argument, (message) => marked.add(message) && '+OK Marked');
    if (verb !== 'QUIT') return '-ERR Unknown command';
    mailbox.splice(0, Infinity, ...mailbox.filter((message) => !marked.has(message)));
    return '+OK Bye';
  }

  socket.setNoDelay().write('+OK POP3 ready\r\n');
  createInterface(socket)
    .on('error', () => socket.destroy())
    .on('line', (line) => socket.write(`${answer(line.slice(0, 4), line.slice(5))}\r\n`, 'latin1'));
}
