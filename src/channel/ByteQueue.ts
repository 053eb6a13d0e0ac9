import { EMPTY, searchable, view } from './bytes.js';

/**
 * Bytes in one piece, added at the back and taken from the front in linear time.
 * Nothing is ever overwritten, so a view that was handed out stays valid.
 */
export class ByteQueue {
  /** The queued bytes are those of `bytes` from `start` on. */
  bytes: Uint8Array = EMPTY;
  start = 0;
  /** `bytes` with its spare room, unless it is a chunk that was adopted without a copy. */
  #store: Uint8Array = EMPTY;

  get length(): number {
    return this.bytes.length - this.start;
  }

  push(chunk: Uint8Array): void {
    if (this.length === 0) {
      this.clear();
      this.bytes = searchable(chunk);
      return;
    }
    let end = this.bytes.length;
    if (end + chunk.length > this.#store.length) {
      end = this.length;
      this.#store = searchable(new Uint8Array(2 * end + chunk.length));
      this.#store.set(view(this.bytes, this.start));
      this.start = 0;
    }
    this.#store.set(chunk, end);
    this.bytes = this.#store.subarray(0, end + chunk.length);
  }

  peek(count: number = this.length): Uint8Array {
    return view(this.bytes, this.start, this.start + count);
  }

  take(count: number): Uint8Array {
    const taken = this.peek(count);
    this.start += count;
    if (this.length === 0) this.clear();
    return taken;
  }

  clear(): void {
    this.bytes = EMPTY;
    this.#store = EMPTY;
    this.start = 0;
  }
}
