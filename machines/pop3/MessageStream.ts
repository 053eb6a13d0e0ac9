import { SequenceError, type Sink } from 'xstate-sequencer';

/** Unread bytes past which the server is held back. */
const HIGH_WATER = 2 ** 18;

/** Carries one message from its chain to the user's loop. */
export class MessageStream {
  readonly readable: AsyncIterable<Uint8Array>;
  readonly #limit: number;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #mode: 'paced' | 'hurried' | 'abandoned' = 'paced';
  #resume = (): void => {};

  constructor(limit: number) {
    this.#limit = limit;
    const source: UnderlyingDefaultSource<Uint8Array> = {
      start: (controller) => {
        this.#controller = controller;
      },
      pull: () => this.#resume(),
      // The rest is read and dropped, which keeps the session in step.
      cancel: () => {
        this.#mode = 'abandoned';
        this.#resume();
      },
    };
    const stream = new ReadableStream(source, { highWaterMark: HIGH_WATER, size: (chunk) => chunk.length });
    this.readable = stream as typeof stream & AsyncIterable<Uint8Array>;
  }

  readonly sink: Sink = (chunk) => {
    if (this.#mode === 'abandoned') return undefined;
    this.#controller.enqueue(chunk);
    const room = this.#controller.desiredSize ?? 0;
    if (this.#mode === 'paced') return room > 0 ? undefined : new Promise<void>((resolve) => (this.#resume = resolve));
    if (HIGH_WATER - room <= this.#limit) return undefined;
    const message = `over ${this.#limit} bytes (limits.payload) of a stream are unread: read it before the next call`;
    throw new SequenceError(message, { code: 'limit' });
  };

  /** Buffers the rest: a later call needs the connection, and the reader may be waiting for that call. */
  hurry(): void {
    if (this.#mode === 'paced') this.#mode = 'hurried';
    this.#resume();
  }

  end(): void {
    if (this.#mode !== 'abandoned') this.#controller.close();
  }

  fail(error: unknown): void {
    this.#controller.error(error);
  }
}
