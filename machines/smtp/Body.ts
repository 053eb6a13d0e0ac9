import { SequenceError, type Source, toCrlf } from 'xstate-sequencer';
import { utf8 } from '../sasl/encoding.js';
import { invalid } from '../session/options.js';

/** The most that goes out with its envelope, and so is wasted if that is refused. */
const SMALL = 2 ** 18;
/** How long a stream gets to show that it is small. */
const GATHER_MS = 50;

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

type Chunks = AsyncIterator<Uint8Array | string>;

/** What Node's streams, web streams and generators have. Any of these can be read only once. */
interface OneShot {
  readableEnded?: boolean;
  on?(event: 'error', listener: (error: unknown) => void): void;
  destroy?(error?: unknown): void;
  cancel?(): Promise<void>;
  next?: unknown;
}

const taken = new WeakSet<object>();

/** A message's bytes, in private fields where no inspector looks. */
export class Body {
  /** All of a small message, with its line ends made CRLF. */
  #small: Uint8Array | undefined;
  readonly #data: Exclude<Source, string>;
  #chunks: Chunks | undefined;
  readonly #head: Uint8Array[] = [];
  #asked: ReturnType<Chunks['next']> | undefined;

  constructor(data: Source) {
    if (typeof data !== 'string' && !(data instanceof Uint8Array) && !data?.[Symbol.asyncIterator]) {
      throw invalid('"data" must be a string, bytes, or an async iterable of bytes');
    }
    this.#data = typeof data === 'string' ? utf8(data) : data;
    if (!(this.#data instanceof Uint8Array)) claim(this.#data as OneShot);
    else if (this.#data.length <= SMALL) this.#small = toCrlf(this.#data);
  }

  get small(): Uint8Array | undefined {
    return this.#small;
  }

  /** Whether it is a stream that `gather` has not looked at. */
  get isUnread(): boolean {
    return !(this.#data instanceof Uint8Array) && !this.#chunks;
  }

  /** A large message may still grow by the line ends that it lacks. RFC 1870 §5 asks for an estimate only. */
  get size(): number | undefined {
    return this.#small?.length ?? (this.#data instanceof Uint8Array ? this.#data.length : undefined);
  }

  /** Only a small message is searched. */
  get mayBeEightBit(): boolean {
    if (!this.#small) return true;
    // Two native scans: any other byte makes the text shorter, or a replacement character.
    const text = decoder.decode(this.#small);
    return text.length !== this.#small.length || text.includes('\ufffd');
  }

  get source(): Source {
    return this.#small ?? (this.#chunks ? this.#rest(this.#chunks) : this.#data);
  }

  /** Reads the start of a stream. If that turns out to be all of it, the message is small. */
  async gather(): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), GATHER_MS);
    });
    try {
      this.#chunks = (this.#data as AsyncIterable<Uint8Array | string>)[Symbol.asyncIterator]();
      for (let size = 0; size <= SMALL; ) {
        this.#asked = this.#chunks.next();
        const next = await Promise.race([this.#asked, late]);
        if (!next) return;
        this.#asked = undefined;
        if (next.done) {
          this.#small = toCrlf(join(this.#head, size));
          return;
        }
        size += this.#keep(next.value);
      }
    } catch (cause) {
      throw new SequenceError(`the source failed: ${cause instanceof Error ? cause.message : cause}`, {
        code: 'stream',
        cause,
      });
    } finally {
      clearTimeout(timer);
    }
  }

  /** Frees what is behind a stream that is not needed after all. */
  release(): void {
    const stream = this.#data as OneShot;
    stream.destroy?.();
    (async () => (this.#chunks ? this.#chunks.return?.() : stream.cancel?.()))().catch(() => {});
  }

  toJSON(): object {
    return { bytes: this.size ?? 'a stream' };
  }

  #keep(chunk: Uint8Array | string): number {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) throw invalid('expected a string or bytes');
    // A copy, because a stream may fill its buffer again.
    const bytes = typeof chunk === 'string' ? utf8(chunk) : new Uint8Array(chunk);
    this.#head.push(bytes);
    return bytes.length;
  }

  async *#rest(chunks: Chunks): AsyncGenerator<Uint8Array | string> {
    yield* this.#head.splice(0);
    for (let next = await (this.#asked ?? chunks.next()); !next.done; next = await chunks.next()) yield next.value;
  }
}

function claim(stream: OneShot): void {
  // A spent stream just ends, and would go out as an empty message.
  if (taken.has(stream) || stream.readableEnded) throw invalid('"data" is a stream that has been used: open it anew');
  if (stream.destroy || stream.cancel || stream.next) taken.add(stream);
  // It may have to wait its turn. An error that it only emits meanwhile would be thrown at the process, or lost.
  stream.on?.('error', (error) => stream.destroy?.(error));
}

function join(parts: Uint8Array[], size: number): Uint8Array {
  const whole = new Uint8Array(size);
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
