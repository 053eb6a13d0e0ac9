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
  const whole = typeof source === 'string' || ArrayBuffer.isView(source);
  if (!whole && !source?.[Symbol.asyncIterator]) throw invalid('send a string, bytes, or an async iterable of them');
  return {
    event: 'sent',
    *run(host) {
      const { channel } = host;
      const encoder = asBlock ? new BlockEncoder(true) : undefined;
      let size = 0;
      const put = (wire: Uint8Array): void => {
        channel.recorder?.payload('C', wire, wire.length);
        channel.write(wire);
      };
      function* send(bytes: Uint8Array): Steps<void> {
        for (let at = 0; at < bytes.length; at += SLICE) {
          const part = view(bytes, at, Math.min(at + SLICE, bytes.length));
          // A stream may fill its buffer again while the transport still holds it.
          const slice = whole ? part : part.slice();
          put(encoder?.encode(slice) ?? slice);
          size += slice.length;
          while (channel.congested) yield;
          host.progress(size);
        }
      }

      yield* whole ? send(toBytes(source)) : forEachChunk(source as AsyncIterable<unknown>, send);
      // No wait from here on, so a machine that has not seen `sent` knows that the block has not ended.
      if (encoder) {
        put(encoder.finish());
        channel.recorder?.text('C', BLOCK_END);
        channel.write(BLOCK_END);
      }
      channel.recorder?.flush();
      return { type: 'sent', size };
    },
  };
}

function* forEachChunk(source: AsyncIterable<unknown>, use: (bytes: Uint8Array) => Steps<void>): Steps<void> {
  let iterator: AsyncIterator<unknown> | undefined;
  try {
    for (;;) {
      let bytes: Uint8Array;
      try {
        iterator ??= source[Symbol.asyncIterator]();
        const next = (yield Promise.resolve(iterator.next())) as IteratorResult<unknown>;
        if (next.done) return;
        bytes = toBytes(next.value);
      } catch (cause) {
        throw new SequenceError(`the source failed: ${messageOf(cause)}`, { code: 'stream', cause });
      }
      yield* use(bytes);
    }
  } finally {
    // Frees the file or socket behind the source. The run has its outcome already, whatever this does.
    (async () => iterator?.return?.())().catch(() => {});
  }
}

export function handshake(): Transfer {
  return {
    event: 'secured',
    *run({ channel, tlsOptions }: TransferHost) {
      if (channel.open) channel.startTls(tlsOptions);
      while (!channel.secure) yield;
      return { type: 'secured' };
    },
  };
}
