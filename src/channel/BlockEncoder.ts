import { ByteQueue } from './ByteQueue.js';
import { CR, DOT, EMPTY, LF, searchable, toBytes, view } from './bytes.js';

const ONE_CR = Uint8Array.of(CR);
const ONE_LF = Uint8Array.of(LF);
const ONE_DOT = Uint8Array.of(DOT);

/** Turns bare CR and LF into CRLF and doubles leading dots (RFC 5321 §2.3.8, §4.5.2), a chunk at a time. */
export class BlockEncoder {
  readonly #stuff: boolean;
  #last = LF;

  constructor(stuff: boolean) {
    this.#stuff = stuff;
  }

  /** Returns the chunk itself if it needs no change. */
  encode(chunk: Uint8Array): Uint8Array {
    if (chunk.length === 0) return chunk;
    const bytes = searchable(chunk);
    const output = new ByteQueue();
    let copied = 0;
    const insert = (at: number, byte: Uint8Array): void => {
      output.push(view(bytes, copied, at));
      output.push(byte);
      copied = at;
    };
    const startLine = (at: number): void => {
      if (this.#stuff && bytes[at] === DOT) insert(at, ONE_DOT);
    };
    const find = (byte: number, from: number): number => {
      const at = bytes.indexOf(byte, from);
      return at < 0 ? Infinity : at;
    };

    if (this.#last === CR && bytes[0] !== LF) insert(0, ONE_LF);
    if (this.#last === CR || this.#last === LF) startLine(0);
    let cr = find(CR, 0);
    let lf = find(LF, 0);
    while (cr !== lf) {
      if (lf < cr) {
        if ((lf ? bytes[lf - 1] : this.#last) !== CR) insert(lf, ONE_CR);
        startLine(lf + 1);
        lf = find(LF, lf + 1);
      } else {
        // What follows a CR at the very end is for the next chunk to tell.
        if (lf !== cr + 1 && cr + 1 < bytes.length) {
          insert(cr + 1, ONE_LF);
          startLine(cr + 1);
        }
        cr = find(CR, cr + 1);
      }
    }
    this.#last = bytes[bytes.length - 1] as number;
    output.push(view(bytes, copied));
    return output.peek();
  }

  /** What the last line lacks of its CRLF. */
  finish(): Uint8Array {
    if (this.#last === LF) return EMPTY;
    return this.#last === CR ? ONE_LF : Uint8Array.of(CR, LF);
  }
}

/** The text with every line, the last too, ended by CRLF: what `writeBlock` sends, without the dots. */
export function toCrlf(text: string | Uint8Array): Uint8Array {
  const encoder = new BlockEncoder(false);
  const output = new ByteQueue();
  output.push(encoder.encode(toBytes(text)));
  const end = encoder.finish();
  if (end.length) output.push(end);
  return output.peek();
}
