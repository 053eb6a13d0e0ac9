import { hmac } from '@noble/hashes/hmac.js';
import { type CHash, randomBytes } from '@noble/hashes/utils.js';
import type { Secret } from 'xstate-sequencer';
import type { Login } from './credentials.js';
import { fault, fromBase64, saslName, textOf, toBase64, utf8 } from './encoding.js';
import type { Mechanism } from './Mechanism.js';

/** No channel binding, no authorisation identity. */
const HEADER = 'n,,';
/** More would let a server keep the client busy for seconds. */
const MOST_ITERATIONS = 1_000_000;

/** RFC 5802 §3 and RFC 7677. */
export class Scram implements Mechanism {
  readonly initial: Secret;
  awaitsProof = true;
  complaint: string | undefined;
  readonly #key: Secret;
  readonly #hash: CHash;
  readonly #hashName: string;
  readonly #nonce = toBase64(randomBytes(18));
  readonly #first: string;
  #serverSignature: string | undefined;

  constructor({ user, key }: Login, hash: CHash, hashName: string) {
    this.#key = key;
    this.#hash = hash;
    this.#hashName = hashName;
    this.#first = `n=${saslName(prepare(user))},r=${this.#nonce}`;
    this.initial = key.map(() => toBase64(HEADER + this.#first));
  }

  respond(challenge: string): Promise<Secret> | string {
    const message = textOf(challenge);
    if (!this.awaitsProof || this.complaint) throw fault('the server sent one challenge too many');
    if (message.startsWith('e=')) this.complaint = message;
    else if (!this.#serverSignature) return this.#prove(message);
    else if (message.split(',')[0] === `v=${this.#serverSignature}`) this.awaitsProof = false;
    else throw fault("the server's SCRAM signature is wrong, so it does not know the password");
    return '';
  }

  async #prove(serverFirst: string): Promise<Secret> {
    const [, nonce = '', salt = '', count] = /^r=([^,]+),s=([^,]+),i=([1-9]\d*)(?:,|$)/.exec(serverFirst) ?? [];
    if (!count) throw fault("the server's first SCRAM message is malformed");
    if (!nonce.startsWith(this.#nonce)) throw fault("the server's SCRAM nonce does not continue ours");
    if (Number(count) > MOST_ITERATIONS)
      throw fault(`the server asks for more than ${MOST_ITERATIONS} SCRAM iterations`);

    const hash = this.#hash;
    const password = await crypto.subtle.importKey('raw', utf8(prepare(this.#key.reveal())), 'PBKDF2', false, [
      'deriveBits',
    ]);
    const derivation = { name: 'PBKDF2', hash: this.#hashName, salt: fromBase64(salt), iterations: Number(count) };
    const salted = new Uint8Array(await crypto.subtle.deriveBits(derivation, password, hash.outputLen * 8));

    const final = `c=${toBase64(HEADER)},r=${nonce}`;
    const signed = utf8(`${this.#first},${serverFirst},${final}`);
    const clientKey = hmac(hash, salted, utf8('Client Key'));
    const signature = hmac(hash, hash(clientKey), signed);
    const proof = clientKey.map((byte, index) => byte ^ (signature[index] as number));
    this.#serverSignature = toBase64(hmac(hash, hmac(hash, salted, utf8('Server Key')), signed));
    return this.#key.map(() => toBase64(`${final},p=${toBase64(proof)}`));
  }
}

/** The mapping and normalising of SASLprep (RFC 4013 §2.1, §2.2). What it prohibits is left to the server. */
function prepare(text: string): string {
  return text
    .replace(/[\p{Zs}\u200b]/gu, ' ')
    .replace(/[\u00ad\u1806\u200c\u2060\ufeff]|\u034f|\u200d|[\u180b-\u180d]|[\ufe00-\ufe0f]/g, '')
    .normalize('NFKC');
}
