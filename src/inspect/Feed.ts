import type { ServerResponse } from 'node:http';

/** In characters. A viewer that is four times this far behind is dropped, and starts afresh when it reconnects. */
const HISTORY = 2 ** 22;

interface Topic<THead> {
  head: THead;
  kept: number;
  ended: boolean;
}

/**
 * A stream of server-sent events about actors. A late viewer gets the recent ones, after the head
 * (the definition) of each actor that they concern or that still runs.
 */
export class Feed<THead extends object> {
  readonly #topics = new Map<string, Topic<THead>>();
  readonly #history = new Set<{ id: string; text: string }>();
  /** A set's iterator sees what is added later, and so makes a queue of it. */
  readonly #oldest = this.#history.values();
  readonly #viewers = new Set<ServerResponse>();
  #size = 0;

  /** Late viewers get the head as it is by then. */
  begin(id: string, head: THead): void {
    this.#topics.set(id, { head, kept: 0, ended: false });
    this.#broadcast(eventFor(head));
  }

  head(id: string): THead | undefined {
    return this.#topics.get(id)?.head;
  }

  add(id: string, message: object, isLast = false): void {
    const topic = this.#topics.get(id);
    if (!topic) return;
    const text = eventFor(message);
    this.#broadcast(text);
    this.#history.add({ id, text });
    topic.kept++;
    topic.ended ||= isLast;
    this.#size += text.length;
    while (this.#size > HISTORY && this.#history.size > 1) this.#forgetOldest();
  }

  serve(response: ServerResponse): void {
    response.setHeader('content-type', 'text/event-stream');
    response.flushHeaders();
    for (const { head } of this.#topics.values()) response.write(eventFor(head));
    for (const { text } of this.#history) response.write(text);
    this.#viewers.add(response.on('close', () => this.#viewers.delete(response)));
  }

  #forgetOldest(): void {
    const entry = this.#oldest.next().value as { id: string; text: string };
    const topic = this.#topics.get(entry.id) as Topic<THead>;
    this.#history.delete(entry);
    this.#size -= entry.text.length;
    if (--topic.kept === 0 && topic.ended) this.#topics.delete(entry.id);
  }

  #broadcast(text: string): void {
    for (const viewer of this.#viewers) {
      if (viewer.writableLength > 4 * HISTORY) viewer.destroy();
      else viewer.write(text);
    }
  }
}

function eventFor(message: object): string {
  try {
    return `data: ${JSON.stringify(message)}\n\n`;
  } catch {
    // A cycle in an actor that is not a sequence. The empty line is no event.
    return '\n';
  }
}
