import type {
  AnyActorLogic,
  AnyActorScope,
  AnyEventObject,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
  ExecutableActionObject,
  MachineContext,
  StateValue,
} from 'xstate';
import { isEnding } from '../events.js';
import { invalid, type SequenceError, wrap } from '../SequenceError.js';
import type { Composed } from '../secret.js';
import { ENTER, type Probes } from './instrument.js';
import type { Observer } from './Observer.js';
import type { Transfer } from './Transfer.js';

/** The sequencer, as its machine sees it. */
export interface Host {
  write(commands: Composed[]): void;
  writeBytes(bytes: Uint8Array): void;
  begin(transfer: Transfer): void;
  entered(node: AnyStateNode): void;
  /** A step has thrown, and what it asked for is void. Returns whether no state may take that error. */
  rolledBack(cause: unknown): boolean;
  /** The machine is about to take an event, perhaps from one of its own timers or children. */
  stirred(): void;
}

/** The interpreter whose machine is taking a step right now. */
let current: Interpreter | undefined;

export function hostOf(self: object): Host {
  if (current?.self !== self)
    throw invalid('this action needs a channel: start the machine with run, createSequencer or fromSequence');
  return current.host;
}

/** The errors that events stand for, kept apart so that the events stay plain. */
export const errorOf: WeakMap<object, SequenceError> = new WeakMap();

export const probes: Omit<Probes, 'asStep'> = {
  mayTake: (event) => current?.mayTake(event) ?? true,
  guardThrew: (cause) => current?.guardThrew(cause),
  eventFor(error) {
    const { state, message, code, reply } = error;
    const event = state === 'error' ? { type: state, message, code, reply } : { type: state };
    errorOf.set(event, error);
    return event;
  },
};

/** Takes a machine's steps for an XState actor, and turns whatever is thrown in one into the `error` event. */
export class Interpreter {
  readonly host: Host;
  /** A step finds the `host` that invoked it here, and the inspector's local view the machine to draw. */
  readonly logic: AnyActorLogic & { host: Host; declared: AnyActorLogic };
  /** The type of the last event. */
  state: string | undefined;
  /** The last state entered that is not final, and the event that led out of it to a final one. */
  step: AnyStateNode | undefined;
  lastEvent: AnyEventObject | undefined;
  /** Once set, no state may take an ending for itself. */
  forced = false;
  readonly #machine: AnyStateMachine;
  readonly #observer: Observer | undefined;
  #scope!: AnyActorScope;
  #defer!: AnyActorScope['defer'];
  // What the step under way has done so far.
  #deferred: (() => void)[] = [];
  #entered: AnyStateNode[] = [];
  #context: MachineContext | undefined;
  #untaken: AnyEventObject | undefined;
  #thrown: { cause: unknown } | undefined;

  constructor(
    machine: AnyStateMachine,
    declared: AnyActorLogic,
    input: unknown,
    host: Host,
    observer: Observer | undefined,
  ) {
    this.#machine = machine;
    this.host = host;
    this.#observer = observer;
    this.logic = {
      host,
      declared,
      config: declared.config,
      start: machine.start,
      getPersistedSnapshot: machine.getPersistedSnapshot,
      getInitialSnapshot: (scope) => {
        this.#scope = {
          ...scope,
          defer: (work) => this.#deferred.push(work),
          actionExecutor: (action) => this.#execute(action),
        };
        this.#defer = scope.defer;
        return this.#take(undefined, { type: 'xstate.init', input }, 0);
      },
      transition: (snapshot, event) => {
        host.stirred();
        return this.#take(snapshot, event, 0);
      },
    };
  }

  get self(): object {
    return this.#scope.self;
  }

  mayTake(event: AnyEventObject): boolean {
    if (event === this.#untaken) this.#untaken = undefined;
    return !this.forced;
  }

  guardThrew(cause: unknown): void {
    this.#thrown = { cause };
  }

  #take(from: AnyMachineSnapshot | undefined, event: AnyEventObject, throws: number): AnyMachineSnapshot {
    const machine = this.#machine;
    const outer = current;
    current = this;
    this.#entered.length = 0;
    this.#context = this.#untaken = this.#thrown = undefined;
    this.#note(event);
    try {
      const next = from
        ? machine.transition(from, event, this.#scope)
        : machine.getInitialSnapshot(this.#scope, event.input);
      if (next.status === 'error') throw next.error;
      if (this.#deferred.length) for (const work of this.#deferred.splice(0)) this.#defer(work);
      return next;
    } catch (caught) {
      this.#deferred.length = 0;
      const isFatal = this.host.rolledBack(caught);
      const at = this.#position(from);
      if (this.forced) {
        // An exit action throws even on the way out, so leave without the actions.
        this.lastEvent = event;
        const stopped = machine.transition(at, { type: 'xstate.stop' }, { ...this.#scope, defer: this.#defer });
        return { ...stopped, value: event.type, status: 'done' } as AnyMachineSnapshot;
      }
      this.forced = isFatal || throws > 0;
      const { cause } = this.#thrown ?? { cause: caught };
      const raised = this.#untaken;
      const failure = raised && cause === raised ? raised : probes.eventFor(wrap(cause, 'thrown'));
      if (failure !== raised) this.#observer?.raised(failure);
      return this.#take(at, failure, throws + 1);
    } finally {
      current = outer;
    }
  }

  /** Runs actions at once, those of the first entry too, which XState would put off and not let us catch. */
  #execute(action: ExecutableActionObject): void {
    const params = action.params as { event: AnyEventObject; delay?: number };
    this.#context = action.info.context;
    if (action.type === ENTER) {
      this.#enter(action.params as AnyStateNode, action.info.event);
      return;
    }
    this.#observer?.action(action.type, action.params);
    if (action.type === 'xstate.raise' && params.delay === undefined) {
      this.#note(params.event);
      this.#observer?.raised(params.event);
      if (isEnding(params.event.type) && params.event.type !== 'done') this.#untaken ??= params.event;
    }
    action.exec?.(action.info, action.params);
  }

  #enter(node: AnyStateNode, event: AnyEventObject): void {
    if (this.#observer && this.#entered.at(-1)?.type === 'atomic' && !isInParallel(node)) {
      this.#observer.passed(this.#position(undefined), event);
    }
    if (node.type === 'final' && node.path.length === 1) {
      // A transition to `done` whose action has failed. XState would drop that event.
      if (node.key === 'done' && this.#untaken) throw this.#untaken;
      this.lastEvent = this.#untaken?.type === node.key ? this.#untaken : event;
    } else {
      this.#entered.push(node);
      this.step = node;
    }
    this.#observer?.entered(node);
    this.host.entered(node);
  }

  #note(event: AnyEventObject): void {
    if (!event.type.startsWith('xstate.')) this.state = event.type;
  }

  /** Where the machine has got to in a step that it has not completed. */
  #position(from: AnyMachineSnapshot | undefined): AnyMachineSnapshot {
    const context = this.#context ?? from?.context ?? {};
    const value = this.#entered.reduce((sofar, node) => enter(sofar, this.#machine.root, node.path), from?.value ?? {});
    const resolved = this.#machine.resolveState({ value, context, historyValue: from?.historyValue });
    return { ...resolved, children: from?.children ?? {} };
  }
}

/** The state value once `path` has been entered below `node`. Other regions of a parallel state stay. */
function enter(value: StateValue | undefined, node: AnyStateNode, [key, ...rest]: string[]): StateValue {
  if (key === undefined) return {};
  const children = typeof value === 'object' ? value : {};
  return {
    ...(node.type === 'parallel' && children),
    [key]: enter(children[key], node.states[key] as AnyStateNode, rest),
  };
}

function isInParallel({ parent }: AnyStateNode): boolean {
  return parent !== undefined && (parent.type === 'parallel' || isInParallel(parent));
}
