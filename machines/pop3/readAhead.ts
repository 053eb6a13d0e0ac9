import type { MessageSize } from './listings.js';

type Fetch = (ids: number[], onMessage: (id: number, data: Uint8Array) => void) => Promise<unknown>;

interface Batch {
  ids: number[];
  size: number;
}

/** What a message counts for at least, so that tiny ones cannot be asked for without bound. */
const LEAST_SIZE = 4096;
/** Several batches in flight keep the server busy while one is handed out. */
const BATCHES = 4;

/** Yields the messages in order and in batches, with at most `budget` bytes, or else one message, outstanding. */
export async function* readAhead(
  sizes: MessageSize[],
  budget: number,
  fetch: Fetch,
): AsyncGenerator<[id: number, data: Uint8Array][]> {
  const batches = intoBatches(sizes, budget / BATCHES);
  const asked: { size: number; messages: [number, Uint8Array][]; done: Promise<{ error: unknown } | undefined> }[] = [];
  let outstanding = 0;
  for (let next = 0; ; ) {
    for (
      let batch = batches[next];
      batch && (asked.length === 0 || outstanding + batch.size <= budget);
      batch = batches[++next]
    ) {
      const messages: [number, Uint8Array][] = [];
      const done = fetch(batch.ids, (id, data) => messages.push([id, data])).then(
        () => undefined,
        (error) => ({ error }),
      );
      asked.push({ size: batch.size, messages, done });
      outstanding += batch.size;
    }
    const current = asked.shift();
    if (!current) return;
    const failure = await current.done;
    // Those that came whole before a failure are not lost.
    yield current.messages;
    if (failure) throw failure.error;
    outstanding -= current.size;
  }
}

function intoBatches(sizes: MessageSize[], most: number): Batch[] {
  const batches: Batch[] = [];
  for (const message of sizes) {
    // A server that lists 0 may just not know, so such a message gets a batch's room to itself.
    const size = Math.max(message.size || most, LEAST_SIZE);
    const last = batches.at(-1);
    if (last && last.size + size <= most) {
      last.ids.push(message.id);
      last.size += size;
    } else {
      batches.push({ ids: [message.id], size });
    }
  }
  return batches;
}
