import { createHash } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { Pop3Client } from 'xstate-sequencer/pop3';
import { SmtpClient } from 'xstate-sequencer/smtp';
import { trust } from './loopback.js';
import { account, checkSasl, SASL, serve } from './Peer.js';

const latin1 = (text) => Buffer.from(text).toString('latin1');

function withClient(server, Client, more) {
  const connect = async (options = {}) => {
    const client = await Client.connect({
      ...server.address,
      tls: 'none',
      tlsOptions: trust,
      timeout: 5000,
      ...options,
    });
    onTestFinished(() => client.close());
    return client;
  };
  return Object.assign(server, more, { connect });
}

export async function pop3Server({
  messages = ['Subject: one\r\n\r\n1\r\n', 'Subject: two\r\n\r\n.2\r\n', ''],
  offers = ['PIPELINING', 'UIDL', 'USER', 'STLS', `SASL ${SASL.join(' ')}`],
  ...options
} = {}) {
  const marked = new Set();
  const deleted = [];
  const live = () => messages.map((_, index) => index + 1).filter((id) => !marked.has(id));
  const one =
    (answer) =>
    (peer, id, ...rest) =>
      messages[id - 1] === undefined || marked.has(+id) ? '-ERR no such message' : answer(peer, +id, ...rest);
  const listing = (value) => (peer, id) =>
    id
      ? one(() => `+OK ${id} ${value(id)}`)(peer, id)
      : [
          '+OK',
          `${live()
            .map((each) => `${each} ${value(each)}\r\n`)
            .join('')}.`,
        ];
  const block = (text) => `+OK\r\n${text.replace(/(^|\r\n)\./g, '$1..')}.`;
  const verdict = (good) => (good ? '+OK welcome' : '-ERR [AUTH] wrong');
  const server = await serve(
    {
      greeting: '+OK ready <42@example.test>',
      CAPA: ['+OK', ...offers, '.'],
      STLS: (peer) => {
        peer.say('+OK go');
        peer.upgrade();
      },
      USER: '+OK',
      PASS: (_, ...words) => verdict(words.join(' ') === latin1(account.password)),
      APOP: (_, __, digest) =>
        verdict(digest === createHash('md5').update(`<42@example.test>${account.password}`).digest('hex')),
      AUTH: async (peer, mechanism, initial) =>
        verdict(await checkSasl(peer, '+ ', mechanism, initial, options.account)),
      STAT: () => `+OK ${live().length} ${live().reduce((sum, id) => sum + messages[id - 1].length, 0)}`,
      LIST: listing((id) => messages[id - 1].length),
      UIDL: listing((id) => `uid-${id}`),
      RETR: one((_, id) => block(messages[id - 1])),
      TOP: one((_, id) => block(`${messages[id - 1].split('\r\n\r\n')[0]}\r\n\r\n`)),
      DELE: one((_, id) => marked.add(id) && '+OK'),
      RSET: () => marked.clear() ?? '+OK',
      NOOP: '+OK',
      QUIT: (peer) => {
        deleted.push(...marked);
        peer.socket.end('+OK bye\r\n');
      },
      unknown: '-ERR what?',
    },
    options,
  );
  return withClient(server, Pop3Client, { messages, deleted });
}

export const FAST = ['PIPELINING', 'CHUNKING'];

/** It refuses recipients named bad… for good and busy… for now. In LMTP, full… fails after the message. */
export async function smtpServer({ offers = [...FAST, 'STARTTLS', `AUTH ${SASL.join(' ')}`], ...options } = {}) {
  const received = [];
  const hello = (lmtp) => (peer) => {
    peer.lmtp = lmtp;
    return ['mail.test', ...offers].map((line, index) => `250${index < offers.length ? '-' : ' '}${line}`);
  };
  const deliver = (peer, data) => {
    const { to } = peer;
    peer.to = undefined;
    if (!to?.length) return '554 5.5.1 no valid recipients';
    received.push({ to, data });
    return peer.lmtp
      ? to.map((name) => (name.startsWith('full') ? '452 4.2.2 over quota' : `250 2.0.0 ${name} saved`))
      : '250 2.0.0 queued';
  };
  const server = await serve(
    {
      greeting: '220 mail.test ready',
      EHLO: hello(false),
      LHLO: hello(true),
      HELO: '250 mail.test',
      STARTTLS: (peer) => {
        peer.say('220 go');
        peer.upgrade();
      },
      AUTH: async (peer, mechanism, initial) =>
        (await checkSasl(peer, '334 ', mechanism, initial, options.account)) ? '235 2.7.0 welcome' : '535 5.7.8 wrong',
      MAIL: (peer, from) => {
        if (peer.to) return '503 nested MAIL';
        if (from.includes('bad')) return '550 5.7.1 not you';
        peer.to = [];
        return '250 ok';
      },
      RCPT: (peer, to) => {
        if (!peer.to) return '503 need MAIL';
        if (/bad|busy/.test(to)) return to.includes('bad') ? '550 5.1.1 unknown' : '450 4.2.0 later';
        peer.to.push(to.slice(4, -1));
        return '250 ok';
      },
      DATA: async (peer) => {
        if (!peer.to?.length && !options.lax) return '554 5.5.1 no valid recipients';
        peer.say('354 go');
        const block = await peer.take(() =>
          peer.buffer === '.\r\n' || peer.buffer.endsWith('\r\n.\r\n') ? peer.buffer.length : -1,
        );
        return options.afterData?.(peer) ?? deliver(peer, block.slice(0, -3).replace(/(^|\r\n)\./g, '$1'));
      },
      BDAT: async (peer, size) => {
        const data = await peer.take(() => (peer.buffer.length < size ? -1 : +size));
        return options.afterData?.(peer) ?? deliver(peer, data);
      },
      RSET: (peer) => {
        peer.to = undefined;
        return '250 ok';
      },
      NOOP: '250 ok',
      QUIT: (peer) => peer.socket.end('221 bye\r\n'),
      unknown: '500 what?',
    },
    options,
  );
  return withClient(server, SmtpClient, { received });
}
