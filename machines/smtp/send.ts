import { assign, fromPromise } from 'xstate';
import { fail, type Sequence, type Source, write, writeBlock, writeBytes } from 'xstate-sequencer';
import { utf8 } from '../sasl/encoding.js';
import type { Capabilities } from '../session/capabilities.js';
import { Body } from './Body.js';
import { smtp } from './base.js';
import { checkEnvelope, type Envelope, mailCommand, needsUtf8, recipientCommand, recipientsOf } from './envelope.js';
import { codeOf, failureFor, isPositive, refusalFor, replyOf, type SmtpReply } from './reply.js';
import { resultsOf, type SendResult, type Transaction } from './transaction.js';

interface Input {
  envelope: Envelope;
  data: Source | Body;
  capabilities: Capabilities;
  /** The server's, which may say that it is Postfix. */
  greeting?: string | undefined;
  lmtp?: boolean | undefined;
  /** Replaces the three timeouts around DATA. */
  timeout?: number | undefined;
}

interface Context extends Omit<Input, 'data'>, Transaction {
  body: Body;
  /** After a refused sender, how many replies to pipelined commands are still to come. */
  owed: number;
}

/** RFC 5321 §4.5.3.2.4 to §4.5.3.2.6. */
const minutes = (count: number) => ({
  timeout: ({ context }: { context: Context }) => context.timeout ?? count * 60_000,
});
const pipelines = ({ capabilities }: Context): boolean => capabilities.has('PIPELINING');
const mayChunk = (context: Context): boolean => pipelines(context) && context.capabilities.has('CHUNKING');
const sizeOf = ({ body, envelope }: Context): number => body.size ?? envelope.size ?? 0;
/** RFC 1870 §4: no figure, or 0, means no limit. */
const sizeLimit = ({ capabilities }: Context): number => Number(capabilities.get('SIZE')?.[0]) || Infinity;
const rcpt = (context: Context, address: string): string =>
  recipientCommand(address, context.envelope, context.capabilities);
const someHaveIt = ({ replies }: Context): SmtpReply | undefined => replies.find(({ code }) => isPositive(code));

/**
 * Postfix reads 4096 bytes at a time. Given more, it answers in two writes, and TCP holds the second until
 * our delayed ACK of the first, some 40 ms later. DATA, with its second round trip, is quicker than that.
 */
function wouldStall(context: Context): boolean {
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

const transaction = smtp.extend({
  types: { input: {} as Input, context: {} as Context },
  actors: { gather: fromPromise(({ input }: { input: Body }) => input.gather()) },
  guards: {
    mayBeSmallStream: ({ context }) => mayChunk(context) && context.body.isUnread,
    lacksUtf8: ({ context }) => needsUtf8(context.envelope) && !context.capabilities.has('SMTPUTF8'),
    isTooLarge: ({ context }) => sizeOf(context) > sizeLimit(context),
    canChunk: ({ context }) => mayChunk(context) && context.body.small !== undefined && !wouldStall(context),
    pipelines: ({ context }) => pipelines(context),
    awaitsRecipient: ({ context }) => pipelines(context) && context.replies.length < context.to.length,
    hasRecipientToSend: ({ context }) => context.replies.length < context.to.length,
    noneAccepted: ({ context }) => context.open.length === 0,
    hasEnded: ({ context }) => context.ended,
    isGoAhead: ({ event }) => codeOf(event) === 354,
    awaitsResult: ({ context }) => context.open.length > 0,
    someHaveIt: ({ context }) => someHaveIt(context) !== undefined,
    owesNothing: ({ context }) => context.owed === 0,
  },
  actions: {
    sendMail: write(({ context }) => mailCommand(context.envelope, context.body, context.capabilities), 'MAIL FROM'),
    sendRecipient: write(({ context }) => rcpt(context, context.to[context.replies.length] as string), 'RCPT TO'),
    sendRecipients: write(({ context }) => context.to.map((address) => rcpt(context, address)), 'RCPT TO, for each'),
    sendData: write('DATA'),
    sendBdat: write(({ context }) => `BDAT ${context.body.size} LAST`),
    sendChunk: writeBytes(({ context }) => context.body.small as Uint8Array),
    sendDot: write('.'),
    markEnded: assign({ ended: true }),
    keepRecipient: assign(({ context: { replies, open }, event }) => ({
      replies: [...replies, replyOf(event)],
      open: isPositive(codeOf(event)) ? [...open, replies.length] : open,
    })),
    // RFC 2033 §4.2: LMTP answers for each accepted recipient in turn, SMTP once for all.
    keepResult: assign(({ context: { replies, open, lmtp }, event }) => {
      const answered = new Set(lmtp ? open.slice(0, 1) : open);
      const reply = replyOf(event);
      return {
        replies: replies.map((old, index) => (answered.has(index) ? reply : old)),
        open: open.slice(answered.size),
      };
    }),
    noteSenderRefused: assign(({ context, event }) => ({
      refusal: { what: 'the sender', reply: replyOf(event) },
      owed: pipelines(context) ? context.to.length + 1 : 0,
    })),
    // A temporary refusal speaks for all, because for that recipient it is worth trying again.
    noteAllRefused: assign(({ context }) => ({
      refusal: {
        what: 'every recipient',
        reply: context.replies.find(({ code }) => code < 500) ?? (context.replies[0] as SmtpReply),
      },
      owed: pipelines(context) ? 1 : 0,
    })),
    noteMessageRefused: assign(({ event }) => ({ refusal: { what: 'the message', reply: replyOf(event) } })),
    countReply: assign({ owed: ({ context }) => context.owed - 1 }),
    failRefused: fail(({ context: { refusal } }) =>
      refusalFor(refusal?.reply as SmtpReply, `refused ${refusal?.what} with`),
    ),
    // The message cannot be broken off, only the connection.
    failInUpload: fail(({ event }) => ({ ...failureFor(event), code: 'dismissed' })),
    failNoUtf8: fail({ code: 'unsupported', message: 'the message needs SMTPUTF8, which the server does not offer' }),
    failTooLarge: fail(({ context }) => ({
      code: 'too-large',
      message: `the message has ${sizeOf(context)} bytes, and the server's SIZE is ${sizeLimit(context)}`,
    })),
  },
});

/** A mail transaction (RFC 5321 §3.3), pipelined (RFC 2920) and as one chunk (RFC 3030) where possible. */
export const send: Sequence<Input, SendResult, Transaction> = transaction.createMachine({
  id: 'smtp-send',
  context: ({ input: { data, ...input } }) => {
    checkEnvelope(input.envelope);
    const body = data instanceof Body ? data : new Body(data);
    return { body, to: recipientsOf(input.envelope), replies: [], open: [], ended: false, owed: 0, ...input };
  },
  initial: 'starting',
  states: {
    starting: {
      always: [
        { guard: 'lacksUtf8', actions: 'failNoUtf8' },
        { guard: 'mayBeSmallStream', target: 'gathering' },
        { guard: 'isTooLarge', actions: 'failTooLarge' },
        {
          guard: 'canChunk',
          target: 'sender',
          actions: ['sendMail', 'sendRecipients', 'sendBdat', 'markEnded', 'sendChunk'],
        },
        { guard: 'pipelines', target: 'sender', actions: ['sendMail', 'sendRecipients', 'sendData'] },
        { target: 'sender', actions: 'sendMail' },
      ],
    },
    gathering: { invoke: { src: 'gather', input: ({ context }) => context.body, onDone: 'starting' } },
    sender: {
      on: {
        line: [
          { guard: 'isOk', target: 'addressing' },
          { guard: 'isRefusal', target: 'refused', actions: 'noteSenderRefused' },
          { actions: 'unexpected' },
        ],
      },
    },
    addressing: {
      always: [
        { guard: 'awaitsRecipient', target: 'recipient' },
        { guard: 'hasRecipientToSend', target: 'recipient', actions: 'sendRecipient' },
        { guard: 'noneAccepted', target: 'refused', actions: 'noteAllRefused' },
        { guard: 'hasEnded', target: 'result' },
        { guard: 'pipelines', target: 'data' },
        { target: 'data', actions: 'sendData' },
      ],
    },
    recipient: {
      on: {
        line: [
          { guard: 'isOk', target: 'addressing', actions: 'keepRecipient' },
          { guard: 'isRefusal', target: 'addressing', actions: 'keepRecipient' },
          { actions: 'unexpected' },
        ],
      },
    },
    data: {
      meta: minutes(2),
      on: {
        line: [
          { guard: 'isGoAhead', target: 'uploading' },
          { guard: 'isRefusal', target: 'refused', actions: 'noteMessageRefused' },
          { actions: 'unexpected' },
        ],
      },
    },
    uploading: {
      meta: minutes(3),
      entry: writeBlock(({ context }) => context.body.source),
      on: {
        sent: { target: 'result', actions: 'markEnded' },
        line: [{ guard: 'isRefusal', actions: 'failInUpload' }, { actions: 'unexpected' }],
      },
    },
    result: {
      meta: minutes(10),
      on: {
        line: [
          { guard: 'isOk', target: 'tallying', actions: 'keepResult' },
          { guard: 'isRefusal', target: 'tallying', actions: 'keepResult' },
          { actions: 'unexpected' },
        ],
      },
    },
    tallying: {
      always: [
        { guard: 'awaitsResult', target: 'result' },
        { guard: 'someHaveIt', target: 'done' },
        { target: 'refused', actions: 'noteMessageRefused' },
      ],
    },
    // RFC 2920 §3.1: every reply is read, and a DATA that was accepted all the same gets an empty message.
    refused: {
      always: { guard: 'owesNothing', actions: 'failRefused' },
      on: {
        line: [
          { guard: 'isGoAhead', actions: 'sendDot' },
          { guard: 'isOk', actions: 'countReply' },
          { guard: 'isRefusal', actions: 'countReply' },
          { actions: 'unexpected' },
        ],
      },
    },
  },
  output: ({ context }) => ({ reply: someHaveIt(context) as SmtpReply, ...resultsOf(context) }),
});
