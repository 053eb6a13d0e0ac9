import {
  type Channel,
  createSequencer,
  type Outcome,
  type RunOptions,
  type Sequence,
  SequenceError,
} from 'xstate-sequencer';
import type { TransferOptions } from './options.js';

/** How a chain shares the session. */
export interface Manner extends TransferOptions {
  /** Whether its command may go out while others await their replies, if the server allows that. */
  pipelined?: boolean;
  /** Whether it changes nothing on the server, so that it can be abandoned after it went out. */
  readOnly?: boolean;
  timeout?: number;
  /** Runs next if the server refuses, before the caller hears of it. */
  afterRefusal?: Sequence;
  /** Whether the session ends with it, however it went. */
  last?: boolean;
  /** Gets the chain's last context, if it ran. */
  onEnd?(context: unknown): void;
}

interface Call extends Manner {
  machine: Sequence;
  input: unknown;
  settle(outcome: Outcome<unknown>): void;
  withdrawn?: boolean;
  next?: Call | undefined;
}

type Settings = Pick<RunOptions<Sequence>, 'channel' | 'timeout' | 'inspect' | 'tlsOptions'>;

/** The failures that leave client and server in step. */
const SURVIVABLE = ['refused', 'unsupported', 'too-large'];
/** So many short commands fit any socket's buffer (RFC 2449 §6.6). */
const MOST_IN_FLIGHT = 256;

let sessions = 0;

/** Runs a client's chains in the order of its calls, and shuts down once, with the first cause. */
export class Session {
  pipelining = false;
  readonly channel: Channel;
  readonly #settings: Settings;
  readonly #idle: Sequence;
  readonly #number = ++sessions;
  /** In the order of their replies. */
  readonly #running: Call[] = [];
  #first: Call | undefined;
  #last: Call | undefined;
  #started = 0;
  #cause: SequenceError | undefined;

  constructor(settings: Settings, idle: Sequence) {
    this.channel = settings.channel;
    this.#settings = settings;
    this.#idle = idle;
  }

  /** False once the session is closed, and once the server has hung up or spoken out of turn. */
  get open(): boolean {
    return !this.#cause && (this.#running.length > 0 || this.#isQuiet());
  }

  call<TInput, TOutput>(machine: Sequence<TInput, TOutput>, input: TInput, manner: Manner = {}): Promise<TOutput> {
    return new Promise((resolve, reject) => {
      const { signal } = manner;
      if (this.#cause || signal?.aborted) return reject(this.#cause ?? aborted(signal));
      const abort = (): void => {
        const error = aborted(signal);
        const place = this.#running.indexOf(call);
        call.withdrawn = true;
        if (place === 0 || (place > 0 && !call.readOnly)) this.close(error);
        else call.settle({ state: 'error', error });
      };
      const call: Call = {
        machine,
        input,
        withdrawn: false,
        next: undefined,
        settle(outcome) {
          signal?.removeEventListener('abort', abort);
          if (outcome.state === 'done') resolve(outcome.output as TOutput);
          else reject(outcome.error);
        },
        ...manner,
      };
      signal?.addEventListener('abort', abort);
      if (this.#last) this.#last.next = call;
      else this.#first = call;
      this.#last = call;
      this.#advance();
    });
  }

  close(cause: SequenceError = new SequenceError('the session is closed', { code: 'closed' })): void {
    if (this.#cause) return;
    this.#cause = cause;
    this.channel.close();
    for (let call = this.#first; call; call = call.next) call.settle({ state: cause.state, error: cause });
    this.#first = this.#last = undefined;
  }

  #isQuiet(): boolean {
    return this.channel.open && this.channel.unread === 0;
  }

  #advance(): void {
    for (let call = this.#first; call; call = this.#first) {
      const [current] = this.#running;
      if (!call.withdrawn) {
        const mayOverlap =
          this.pipelining && call.pipelined && current?.pipelined && this.#running.length < MOST_IN_FLIGHT;
        if (current && !mayOverlap) return;
        if (!current && this.#started > 0 && !this.#isQuiet()) {
          this.#start({ machine: this.#idle, input: undefined, last: true, settle() {} });
          return;
        }
      }
      this.#first = call.next;
      call.next = undefined;
      if (!this.#first) this.#last = undefined;
      if (!call.withdrawn) this.#start(call);
    }
  }

  #start(call: Call): void {
    const { channel, timeout, inspect, tlsOptions } = this.#settings;
    const { machine, input, onProgress } = call;
    const id = `${machine.id} ${this.#number}.${++this.#started}`;
    const onDone = (outcome: Outcome<unknown>): void => {
      this.#running.splice(this.#running.indexOf(call), 1);
      call.onEnd?.(sequencer.snapshot?.context);
      this.#finish(call, outcome);
    };
    const options = {
      channel,
      timeout: call.timeout ?? timeout,
      inspect,
      tlsOptions,
      input,
      id,
      pipelined: true,
      onProgress,
      onDone,
    };
    const sequencer = createSequencer(machine, options);
    this.#running.push(call);
    sequencer.start();
  }

  #finish(call: Call, outcome: Outcome<unknown>): void {
    const { error } = outcome;
    if (error && this.#cause) {
      call.settle({ state: this.#cause.state, error: this.#cause });
    } else if (error?.code === 'refused' && call.afterRefusal) {
      const settle = (reset: Outcome<unknown>): void => {
        if (reset.error) this.close(reset.error);
        call.settle(outcome);
      };
      this.#start({ machine: call.afterRefusal, input: undefined, settle });
    } else {
      if (call.last || (error && !SURVIVABLE.includes(error.code))) this.close(error);
      call.settle(outcome);
      this.#advance();
    }
  }
}

export function aborted(signal: AbortSignal | undefined): SequenceError {
  const cause: unknown = signal?.reason;
  return new SequenceError(`aborted: ${cause instanceof Error ? cause.message : cause}`, { code: 'aborted', cause });
}
