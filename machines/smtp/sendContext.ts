import type { SequenceMeta, Source } from 'xstate-sequencer';
import { utf8 } from '../sasl/encoding.js';
import type { Capabilities } from '../session/capabilities.js';
import type { Body } from './Body.js';
import { type Envelope, mailCommand, recipientCommand } from './envelope.js';
import { isPositive, type SmtpReply } from './reply.js';
import type { Transaction } from './transaction.js';

// The context of the `send` chain, and what its guards and actions read from it.

export interface SendInput {
  envelope: Envelope;
  data: Source | Body;
  capabilities: Capabilities;
  /** The server's, which may say that it is Postfix. */
  greeting?: string | undefined;
  lmtp?: boolean | undefined;
  /** Replaces the three timeouts around DATA. */
  timeout?: number | undefined;
}

export interface Context extends Omit<SendInput, 'data'>, Transaction {
  body: Body;
  /** After a refusal, how many replies to pipelined commands are still to come. */
  owed: number;
}

/** RFC 5321 §4.5.3.2.4 to §4.5.3.2.6. */
export const minutes = (count: number): SequenceMeta<Context> => ({
  timeout: ({ context }) => context.timeout ?? count * 60_000,
});
export const pipelines = ({ capabilities }: Context): boolean => capabilities.has('PIPELINING');
export const mayChunk = (context: Context): boolean => pipelines(context) && context.capabilities.has('CHUNKING');
export const sizeOf = ({ body, envelope }: Context): number => body.size ?? envelope.size ?? 0;
/** RFC 1870 §4: no figure, or 0, means no limit. */
export const sizeLimit = ({ capabilities }: Context): number => Number(capabilities.get('SIZE')?.[0]) || Infinity;
export const rcpt = (context: Context, address: string): string =>
  recipientCommand(address, context.envelope, context.capabilities);
export const someHaveIt = ({ replies }: Context): SmtpReply | undefined => replies.find(({ code }) => isPositive(code));

/**
 * Postfix reads 4096 bytes at a time. Given more, it answers in two writes, and TCP holds the second until
 * our delayed ACK of the first, some 40 ms later. DATA, with its second round trip, is quicker than that.
 */
export function wouldStall(context: Context): boolean {
  const { greeting, envelope, body, capabilities, to } = context;
  if (!greeting?.includes('Postfix')) return false;
  const commands = [
    mailCommand(envelope, body, capabilities),
    ...to.map((address) => rcpt(context, address)),
    `BDAT ${body.size} LAST`,
    '',
  ];
  return utf8(commands.join('\r\n')).length + sizeOf(context) > 4096;
}

/** A temporary refusal speaks for all, because for that recipient it is worth trying again. */
export function mostHopeful({ replies }: Context): SmtpReply {
  return replies.find(({ code }) => code < 500) ?? (replies[0] as SmtpReply);
}
