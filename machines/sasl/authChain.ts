import { assign, fromPromise } from 'xstate';
import {
  type Failure,
  fail,
  type LineEvent,
  type Secret,
  type Sequence,
  type SequenceBase,
  write,
} from 'xstate-sequencer';
import { createMechanism } from './createMechanism.js';
import type { Login } from './credentials.js';
import type { Mechanism } from './Mechanism.js';

interface Dialect {
  id: string;
  base: SequenceBase<'isOk'>;
  /** The longest command, with its CRLF. */
  longestLine: number;
  /** The base64 in a line that is a challenge. */
  challengeIn(line: string): string | undefined;
  failureFor(event: LineEvent): Exclude<Failure, string>;
}

interface Exchange {
  name: string;
  /** Behind a function, where no inspector looks. */
  mechanism(): Mechanism;
  /** The initial response, until it has gone out. */
  initial: Secret | undefined;
  challenge: string;
}

/** AUTH, which is the same in POP3 (RFC 5034 §4) and SMTP (RFC 4954 §4) but for the form of the replies. */
export function authChain({ id, base, longestLine, challengeIn, failureFor }: Dialect): Sequence<Login> {
  return base
    .extend({
      types: { input: {} as Login, context: {} as Exchange },
      actors: {
        respond: fromPromise(async ({ input }: { input: Exchange }) => input.mechanism().respond(input.challenge)),
      },
      guards: {
        initialFits: ({ context: { name, initial } }) =>
          !!initial && `AUTH ${name} ${initial.reveal()}\r\n`.length <= longestLine,
        asksForInitial: ({ context, event }) => !!context.initial && challengeIn(event.line) !== undefined,
        isChallenge: ({ event }) => challengeIn(event.line) !== undefined,
        lacksProof: ({ context }) => context.mechanism().awaitsProof === true,
      },
      actions: {
        sendAuth: write(({ context }) => `AUTH ${context.name}`),
        sendAuthAndInitial: write(({ context }) => `AUTH ${context.name} ${context.initial}`),
        sendInitial: write(({ context }) => `${context.initial}`),
        sendResponse: write((_, response: Secret | string) => response, '<response>'),
        markInitialSent: assign({ initial: undefined }),
        keepChallenge: assign({ challenge: ({ event }) => challengeIn(event.line) ?? '' }),
        failUnproven: fail({
          code: 'protocol',
          message: 'the server accepted the login without proving that it knows the password',
        }),
        unexpected: fail(({ context, event }) => {
          const failure = failureFor(event as LineEvent);
          const { complaint } = context.mechanism();
          return complaint ? { ...failure, message: `${failure.message} after ${complaint}` } : failure;
        }),
      },
    })
    .createMachine({
      id,
      context: ({ input }) => {
        const mechanism = createMechanism(input);
        return { name: input.mechanism, mechanism: () => mechanism, initial: mechanism.initial, challenge: '' };
      },
      initial: 'starting',
      states: {
        starting: {
          always: [
            { guard: 'initialFits', target: 'waiting', actions: ['sendAuthAndInitial', 'markInitialSent'] },
            { target: 'waiting', actions: 'sendAuth' },
          ],
        },
        waiting: {
          on: {
            line: [
              { guard: 'asksForInitial', actions: ['sendInitial', 'markInitialSent'] },
              { guard: 'isChallenge', target: 'responding', actions: 'keepChallenge' },
              { guard: 'isOk', target: 'accepted' },
              { actions: 'unexpected' },
            ],
          },
        },
        responding: {
          invoke: {
            src: 'respond',
            input: ({ context }) => context,
            onDone: { target: 'waiting', actions: { type: 'sendResponse', params: ({ event }) => event.output } },
          },
        },
        accepted: { always: [{ guard: 'lacksProof', actions: 'failUnproven' }, { target: 'done' }] },
      },
    });
}
