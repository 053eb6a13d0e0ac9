// IMAP (RFC 9051): a base that takes untagged lines out, a sequence as a step, and a counted literal.
import { assign } from 'xstate';
import { ask, fail, readBytes, type Secret, setupSequence, write } from 'xstate-sequencer';

const LITERAL = /\{(\d+)\}$/;
const quote = (text: string) => `"${text.replace(/["\\]/g, '\\$&')}"`;

const greeting = setupSequence().createMachine({
  id: 'imap-greeting',
  initial: 'listening',
  states: { listening: ask(null, /^\* OK/i, 'done') },
});

/** Untagged lines may come at any time. They are noted, and the state goes on waiting. */
const imap = setupSequence({
  types: { context: {} as { notices: string[] } },
  guards: {
    isNotice: ({ event }) => event.line.startsWith('* ') && !LITERAL.test(event.line),
    isOk: ({ event }) => /^a\d OK/i.test(event.line),
    hasLiteral: ({ event }) => LITERAL.test(event.line),
  },
  actions: { note: assign({ notices: ({ context, event }) => [...context.notices, event.line] }) },
}).onLine({ guard: 'isNotice', actions: 'note' });

interface Request {
  user: string;
  password: Secret;
  mailbox: string;
  id: number;
}

export const fetchMessage = imap
  .extend({
    types: { input: {} as Request, context: {} as Request & { data?: Uint8Array } },
    actors: { greeting },
    actions: { keepData: assign({ data: ({ event }) => event.data }) },
  })
  .createMachine({
    id: 'imap-fetch',
    context: ({ input }) => ({ ...input, notices: [] }),
    initial: 'greeting',
    states: {
      greeting: { invoke: { src: 'greeting', onDone: 'login' } },
      login: ask(({ context }) => `a1 LOGIN ${quote(context.user)} ${context.password.map(quote)}`, 'isOk', 'select'),
      select: ask(({ context }) => `a2 SELECT ${quote(context.mailbox)}`, 'isOk', 'fetch'),
      fetch: {
        entry: write(({ context }) => `a3 FETCH ${context.id} BODY.PEEK[]`),
        on: { line: [{ guard: 'hasLiteral', target: 'literal' }, { actions: fail('the server sent no message') }] },
      },
      literal: {
        entry: readBytes(({ event }) => Number(LITERAL.exec(event.line)?.[1])),
        on: { payload: { target: 'closing', actions: 'keepData' } },
      },
      closing: ask(null, /\)$/, 'completing'),
      completing: ask(null, 'isOk', 'done'),
    },
    output: ({ context: { data, notices } }) => ({ data, notices }),
  });
