import type { AnyEventObject } from 'xstate';
import { unexpected } from '../fail.js';
import { type FailedState, type FailureDetails, messageOf, SequenceError } from '../SequenceError.js';
import { errorOf } from './Interpreter.js';
import type { Waiter } from './Waiter.js';

const LONGEST = 1000;

/** The error for a machine that `event` took to a failed state. */
export function explain(
  state: FailedState,
  event: AnyEventObject,
  waiter: Waiter,
  machine: string,
  step: string,
): SequenceError {
  const known = errorOf.get(event) ?? (event.error instanceof SequenceError ? event.error : undefined);
  // A step's error says more than the machine around it could.
  if (known?.machine && known.state === state) return known;

  const { channel, lastLine, held } = waiter;
  const mask = (text: string): string => channel.masks.apply(text);
  const clip = (text: string): string => (text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text);
  const failure: FailureDetails & { message?: string } = known ?? describe(state, event, waiter);

  const own = String(failure.message ?? 'the error event was raised');
  let message = clip(mask(own));
  if (lastLine && !own.includes(lastLine)) message += ` (last line: "${clip(mask(lastLine))}")`;
  if (state !== 'error' && !known && (held.length || channel.unread)) {
    const unfinished = [...held, channel.codec.decode(channel.input.peek(Math.min(channel.unread, 8 * LONGEST)))];
    message += ` (unfinished: "${clip(mask(unfinished.join('\n')))}")`;
  }
  // A peer's control characters must not reach a terminal or forge a line in a log.
  message = message.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (char) =>
    char === '\n' ? '\\n' : `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );

  const { code, reply, transient, cause } = failure;
  const leaks = cause !== undefined && mask(messageOf(cause)) !== messageOf(cause);
  return new SequenceError(`${machine} stopped in "${step}": ${message}`, {
    state,
    code,
    machine,
    step,
    transient,
    reply: reply && { ...reply, text: mask(reply.text) },
    cause: leaks ? new Error(mask(messageOf(cause))) : cause,
  });
}

function describe(state: FailedState, event: AnyEventObject, waiter: Waiter): FailureDetails & { message?: string } {
  if (event.type !== state) {
    // A transition led straight to the final state.
    const failure =
      'error' in event ? { code: 'thrown', message: messageOf(event.error), cause: event.error } : unexpected(event);
    return state === 'error' ? failure : { message: failure.message };
  }
  if (state === 'eof') return { message: 'the peer hung up' };
  if (state === 'timeout') return { message: waiter.timedOut ? `no answer within ${waiter.timedOut} ms` : 'timed out' };
  return event as FailureDetails;
}
