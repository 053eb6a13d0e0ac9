import { createHash, createHmac, pbkdf2Sync } from 'node:crypto';
import { listen, upgrade } from './loopback.js';

/** The server's end of one connection, read as latin1. A read after the client has gone never returns. */
class Peer {
  buffer = '';
  secure = false;
  gone = false;
  #wake = () => {};
  #onData = (data) => {
    this.buffer += data.toString('latin1');
    this.#wake();
  };

  constructor(socket, commands) {
    this.commands = commands;
    this.socket = socket.on('data', this.#onData).on('close', () => (this.gone = true));
  }

  async take(endOf) {
    while (endOf() < 0) await new Promise((resolve) => (this.#wake = resolve));
    const taken = this.buffer.slice(0, endOf());
    this.buffer = this.buffer.slice(taken.length);
    return taken;
  }

  async line() {
    const line = (await this.take(() => this.buffer.indexOf('\n') + 1 || -1)).slice(0, -2);
    this.commands.push(line);
    return line;
  }

  say(...lines) {
    this.raw(lines.map((line) => `${line}\r\n`).join(''));
  }

  raw(text) {
    this.socket.write(text, 'latin1');
  }

  upgrade() {
    this.socket = upgrade(this.socket.off('data', this.#onData)).on('data', this.#onData);
    this.secure = true;
  }
}

/**
 * A server that greets, then answers each command by the handler for its verb: a line, lines, or a
 * function of the peer and the arguments. `on` replaces handlers.
 */
export async function serve(defaults, { on = {}, secure = false } = {}) {
  const server = { commands: [], peers: [] };
  const handlers = { ...defaults, ...on };
  const answer = async (handler, ...args) => {
    const lines = typeof handler === 'function' ? await handler(...args) : handler;
    if (typeof lines === 'string' || Array.isArray(lines)) args[0].say(...[lines].flat());
  };
  const address = await listen(
    async (socket) => {
      const peer = Object.assign(new Peer(socket, server.commands), { secure, defaults });
      server.peers.push(peer);
      await answer(handlers.greeting, peer);
      for (;;) {
        const [verb, ...args] = (await peer.line()).split(' ');
        await answer(handlers[verb] ?? handlers.unknown, peer, ...args);
      }
    },
    { secure },
  );
  return Object.assign(server, { address, verbs: () => server.commands.map((line) => line.split(' ')[0]) });
}

export const account = { user: 'jö=r,g', password: 'pä55 wörd€', accessToken: 'ya29.t0ken' };
export const SASL = ['SCRAM-SHA-256', 'SCRAM-SHA-1', 'PLAIN', 'LOGIN', 'CRAM-MD5', 'OAUTHBEARER', 'XOAUTH2'];
export const base64 = (text) => Buffer.from(text).toString('base64');
export const unbase64 = (text) => Buffer.from(text, 'base64').toString();
export const authFor = (mechanism) => ({
  user: account.user,
  mechanism,
  ...(/OAUTH/.test(mechanism) ? { accessToken: account.accessToken } : { password: account.password }),
});

/** The server's side of SASL, written on node:crypto. Returns whether the client knew the account. */
export async function checkSasl(peer, prefix, mechanism, initial, { user, password, accessToken } = account) {
  const ask = async (challenge) => {
    peer.say(`${prefix}${base64(challenge)}`);
    return unbase64(await peer.line());
  };
  const first = () => (initial === undefined ? ask('') : unbase64(initial));
  const name = user.replace(/=/g, '=3D').replace(/,/g, '=2C');

  if (mechanism === 'PLAIN') return (await first()) === `\0${user}\0${password}`;
  if (mechanism === 'LOGIN') return [await ask('Username:'), await ask('Password:')].join() === [user, password].join();
  if (mechanism === 'CRAM-MD5')
    return (await ask('<1@x>')) === `${user} ${createHmac('md5', password).update('<1@x>').digest('hex')}`;
  if (/OAUTH/.test(mechanism)) {
    const start =
      mechanism === 'XOAUTH2'
        ? `user=${user}\x01`
        : `n,a=${name},\x01host=127.0.0.1\x01port=${peer.socket.localPort}\x01`;
    if ((await first()) === `${start}auth=Bearer ${accessToken}\x01\x01`) return true;
    await ask('{"status":"invalid_token"}');
    return false;
  }
  const hash = mechanism === 'SCRAM-SHA-1' ? 'sha1' : 'sha256';
  const mac = (key, text) => createHmac(hash, key).update(text).digest();
  const bare = (await first()).replace(/^n,,/, '');
  const nonce = `${bare.split(',r=')[1]}server`;
  const serverFirst = `r=${nonce},s=${base64('salt')},i=4096`;
  const final = await ask(serverFirst);
  const salted = pbkdf2Sync(password, 'salt', 4096, hash === 'sha1' ? 20 : 32, hash);
  const signed = `${bare},${serverFirst},c=biws,r=${nonce}`;
  const key = mac(salted, 'Client Key');
  const signature = mac(createHash(hash).update(key).digest(), signed);
  if (
    !bare.startsWith(`n=${name},`) ||
    final !== `c=biws,r=${nonce},p=${base64(key.map((byte, at) => byte ^ signature[at]))}`
  )
    return false;
  return (await ask(`v=${base64(mac(mac(salted, 'Server Key'), signed))}`)) === '';
}
