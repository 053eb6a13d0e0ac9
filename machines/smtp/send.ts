import { assign, fromPromise } from 'xstate';
import { fail, type Sequence, write, writeBlock, writeBytes } from 'xstate-sequencer';
import { unasked } from '../session/idle.js';
import { Body } from './Body.js';
import { smtp } from './base.js';
import { checkEnvelope, mailCommand, needsUtf8, recipientsOf } from './envelope.js';
import { codeOf, failureFor, idleFailureFor, isPositive, refusalFor, replyOf, type SmtpReply } from './reply.js';
import {
  type Context,
  mayChunk,
  minutes,
  mostHopeful,
  pipelines,
  rcpt,
  type SendInput,
  sizeLimit,
  sizeOf,
  someHaveIt,
  wouldStall,
} from './sendContext.js';
import { resultsOf, type SendResult, type Transaction } from './transaction.js';

const transaction = smtp.extend({
  types: { input: {} as SendInput, context: {} as Context },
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
    invitesEmptyMessage: ({ context, event }) =>
      codeOf(event) === 354 && context.owed === 1 && !context.ended && !context.doubtful,
    acceptsRecipientAnyway: ({ context, event }) => isPositive(codeOf(event)) && context.owed > 1,
    hasNoRecipient: ({ context, event }) => isPositive(codeOf(event)) && !context.doubtful,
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
    noteAllRefused: assign(({ context }) => ({
      refusal: {
        what: 'every recipient',
        reply: mostHopeful(context),
      },
      owed: pipelines(context) ? 1 : 0,
    })),
    noteMessageRefused: assign(({ event }) => ({ refusal: { what: 'the message', reply: replyOf(event) } })),
    noteResultsRefused: assign(({ context, event }) => ({
      refusal: { what: 'the message', reply: context.lmtp ? mostHopeful(context) : replyOf(event) },
    })),
    noteDoubt: assign({ doubtful: true }),
    countReply: assign({ owed: ({ context }) => context.owed - 1 }),
    failRefused: fail(({ context: { refusal } }) =>
      refusalFor(refusal?.reply as SmtpReply, `refused ${refusal?.what} with`),
    ),
    // The message cannot be broken off, only the connection.
    failInUpload: fail(({ event }) => ({ ...failureFor(event), code: 'dismissed' })),
    failUnasked: fail(({ event }) => unasked(idleFailureFor(event))),
    failNoUtf8: fail({ code: 'unsupported', message: 'the message needs SMTPUTF8, which the server does not offer' }),
    failTooLarge: fail(({ context }) => ({
      code: 'too-large',
      message: `the message has ${sizeOf(context)} bytes, and the server's SIZE is ${sizeLimit(context)}`,
    })),
  },
});

/** A mail transaction (RFC 5321 §3.3), pipelined (RFC 2920) and as one chunk (RFC 3030) where possible. */
export const send: Sequence<SendInput, SendResult, Transaction> = transaction.createMachine({
  id: 'smtp-send',
  context: ({ input: { data, ...input } }) => {
    checkEnvelope(input.envelope);
    const body = data instanceof Body ? data : new Body(data);
    return {
      body,
      to: recipientsOf(input.envelope),
      replies: [],
      open: [],
      ended: false,
      doubtful: false,
      owed: 0,
      ...input,
    };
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
    gathering: {
      meta: { timeout: Infinity },
      invoke: { src: 'gather', input: ({ context }) => context.body, onDone: 'starting' },
      on: { line: { actions: 'failUnasked' } },
    },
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
        { target: 'refused', actions: 'noteResultsRefused' },
      ],
    },
    // RFC 2920 §3.1: every reply is read, and a DATA that was accepted all the same gets an empty message.
    // A server that takes a recipient after refusing the sender might deliver, so for that one it is a fault.
    refused: {
      always: { guard: 'owesNothing', actions: 'failRefused' },
      on: {
        line: [
          { guard: 'invitesEmptyMessage', actions: ['sendDot', 'markEnded'] },
          { guard: 'acceptsRecipientAnyway', actions: ['noteDoubt', 'countReply'] },
          { guard: 'hasNoRecipient', actions: 'countReply' },
          { guard: 'isRefusal', actions: 'countReply' },
          { actions: 'unexpected' },
        ],
      },
    },
  },
  output: ({ context }) => ({ reply: someHaveIt(context) as SmtpReply, ...resultsOf(context) }),
});
