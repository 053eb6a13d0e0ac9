import { ByteQueue } from './ByteQueue.js';
import { CR, DOT, LF, view } from './bytes.js';

/** What could be read of a payload so far. */
export interface Piece {
  data: Uint8Array;
  /** The same part as the peer sent it. */
  wire: Uint8Array;
  /** Set on the last piece: the bytes that ended the payload, if any. */
  end: Uint8Array | undefined;
}

/** Reads a dot-terminated block and removes the leading dot of each line (RFC 1939 §3, RFC 5321 §4.5.2). */
export class BlockDecoder {
  readonly #crlf: boolean;
  /** The two bytes before the unread ones. A block starts at the start of a line. */
  #last = LF;
  #beforeLast = CR;

  /** With `crlf`, a bare LF is data and ends no line. */
  constructor(crlf: boolean) {
    this.#crlf = crlf;
  }

  read(input: ByteQueue): Piece {
    const { bytes, start } = input;
    const at = (index: number): number | undefined =>
      index >= start ? bytes[index] : index === start - 1 ? this.#last : this.#beforeLast;
    let unstuffed: ByteQueue | undefined;
    let copied = start;
    let stop = bytes.length;
    let endLength = 0;

    // Two native searches a line at most, and none for lines without a dot, such as base64.
    for (let dot = bytes.indexOf(DOT, start); dot >= 0; ) {
      if (at(dot - 1) === LF && (!this.#crlf || at(dot - 2) === CR)) {
        const next = bytes[dot + 1];
        if (next === CR && bytes[dot + 2] === LF) endLength = 3;
        else if (next === LF && !this.#crlf) endLength = 2;
        const undecided = next === undefined || (next === CR && dot + 2 === bytes.length);
        if (endLength || undecided) {
          stop = dot;
          break;
        }
        unstuffed ??= new ByteQueue();
        unstuffed.push(view(bytes, copied, dot));
        copied = dot + 1;
      }
      const lineEnd = bytes.indexOf(LF, dot + 1);
      dot = lineEnd < 0 ? -1 : bytes.indexOf(DOT, lineEnd + 1);
    }

    [this.#beforeLast, this.#last] = [at(stop - 2) as number, at(stop - 1) as number];
    unstuffed?.push(view(bytes, copied, stop));
    const wire = input.take(stop - start);
    return { data: unstuffed?.peek() ?? wire, wire, end: endLength ? input.take(endLength) : undefined };
  }
}
