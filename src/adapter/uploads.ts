import { BlockEncoder } from '../channel/BlockEncoder.js';
import { toBytes, view } from '../channel/bytes.js';
import { invalid, messageOf, SequenceError } from '../SequenceError.js';
import type { Steps, Transfer, TransferHost } from './Transfer.js';

/** What can be sent. Strings go as UTF-8. */
export type Source = string | Uint8Array | AsyncIterable<Uint8Array | string>;

/** Small enough for a slow peer's progress to show, large enough to keep a fast one busy. */
const SLICE = 2 ** 16;
const BLOCK_END = toBytes('.\r\n');

export function upload(source: Source, asBlock: boolean): Transfer {
  if (!isWhole(source) && !source?.[Symbol.asyncIterator])
    throw invalid('send a string, bytes, or an async iterable of them');
  return { event: 'sent', run: (host) => send(host, source, asBlock ? new BlockEncoder(true) : undefined) };
}

function isWhole(source: Source): source is string | Uint8Array {
  return typeof source === 'string' || ArrayBuffer.isView(source);
}

function* send(host: TransferHost, source: Source, encoder: BlockEncoder | undefined): Steps {
  const { channel } = host;
  const iterator = isWhole(source) ? undefined : source[Symbol.asyncIterator]();
  let size = 0;
  try {
    for (
      let bytes = iterator ? yield* pull(iterator) : toBytes(source);
      bytes;
      bytes = iterator && (yield* pull(iterator))
    ) {
      for (let at = 0; at < bytes.length; at += SLICE) {
        const part = view(bytes, at, Math.min(at + SLICE, bytes.length));
        const wire = encoder?.encode(part) ?? part;
        // A stream may fill its buffer again while the transport still holds it.
        channel.writePayload(iterator && wire === part ? part.slice() : wire);
        size += part.length;
        while (channel.congested) yield;
        host.progress(size);
      }
    }
  } finally {
    // Frees the file or socket behind the source. The run's outcome does not depend on that.
    if (iterator) (async () => iterator.return?.())().catch(() => {});
  }
  // No wait from here on, so a machine that has not seen `sent` knows that the block has not ended.
  if (encoder) {
    channel.writePayload(encoder.finish());
    channel.recorder?.text('C', BLOCK_END);
    channel.write(BLOCK_END);
  }
  channel.recorder?.flush();
  return { type: 'sent', size };
}

function* pull(iterator: AsyncIterator<unknown>): Steps<Uint8Array | undefined> {
  try {
    const next = (yield Promise.resolve(iterator.next())) as IteratorResult<unknown>;
    return next.done ? undefined : toBytes(next.value);
  } catch (cause) {
    throw new SequenceError(`the source failed: ${messageOf(cause)}`, { code: 'stream', cause });
  }
}

export function handshake(): Transfer {
  return { event: 'secured', run: shakeHands };
}

function* shakeHands({ channel, tlsOptions }: TransferHost): Steps {
  if (channel.open) channel.startTls(tlsOptions);
  while (!channel.secure) yield;
  return { type: 'secured' };
}
