import {
  type AnyActorLogic,
  type AnyEventObject,
  type AnyStateMachine,
  type AnyStateNode,
  and,
  createMachine,
  type ErrorActorEvent,
  enqueueActions,
} from 'xstate';
import { missingNames, nodesOf, transitionsOf } from '../declaration.js';
import { isEnding } from '../events.js';
import { unexpected } from '../fail.js';
import { assertSequence, isSequence } from '../Sequence.js';
import { invalid, type SequenceError, wrap } from '../SequenceError.js';
import { listOf } from '../setupSequence.js';

/** What the instrumented machine calls while it takes a step. */
export interface Probes {
  /** Whether a state's own transition may have this `done`, `eof`, `error` or `timeout`. */
  mayTake(event: AnyEventObject): boolean;
  guardThrew(cause: unknown): void;
  /** The event that stands for this error. */
  eventFor(error: SequenceError): AnyEventObject;
  asStep(machine: AnyStateMachine): AnyActorLogic;
}

/** The action that opens every state's entry. Its params are the state. */
export const ENTER = 'sequencer.enter';

const copies = new WeakMap<object, AnyStateMachine>();
const handled = new WeakMap<AnyStateNode, Set<string>>();

/** Whether the user's declaration of this state has a transition for the event. */
export function handles(node: AnyStateNode, type: string): boolean {
  const types = handled.get(node);
  return types !== undefined && (types.has(type) || types.has('*'));
}

/** The private copy of a machine that the adapter runs. It holds the rules that would only clutter a diagram. */
export function instrument(machine: unknown, probes: Probes): AnyStateMachine {
  const known = copies.get(machine as object);
  if (known) return known;
  assertSequence(machine);
  const missing = missingNames(machine).map(({ message }) => message);
  if (missing.length) throw invalid(`${machine.id}: ${missing.join('; ')}`);

  // XState turns what a guard throws into a new error without a cause.
  const watched = (guard: unknown): unknown => {
    if (typeof guard !== 'function' || 'check' in guard) return guard;
    return (args: unknown, params: unknown) => {
      try {
        return guard(args, params);
      } catch (cause) {
        probes.guardThrew(cause);
        throw cause;
      }
    };
  };
  const stepOr = (logic: unknown): unknown => (isSequence(logic) ? probes.asStep(logic) : logic);
  const untaken = enqueueActions(({ event, enqueue }) => {
    if (isChildFailure(event)) enqueue.raise(probes.eventFor(wrap(event.error, 'thrown')));
    else if (!event.type.startsWith('xstate.')) enqueue.raise({ type: 'error', ...unexpected(event) });
  });

  const { config, implementations } = machine;
  const copy: AnyStateMachine = createMachine(
    { ...config, on: { ...config.on, '*': [...listOf(config.on?.['*']), { actions: untaken }] } } as never,
    {
      ...implementations,
      guards: mapValues(implementations.guards, watched),
      actors: mapValues(implementations.actors, stepOr),
    } as never,
  );

  for (const node of nodesOf(copy.root)) {
    handled.set(node, new Set(Object.keys((node.parent ? node.config : config).on ?? {})));
    node.entry.unshift({ type: ENTER, params: node });
    [node.config.invoke ?? []].flat().forEach(({ src }, index) => {
      if (isSequence(src)) Object.assign(node.invoke[index] as object, { src: probes.asStep(src) });
    });
    for (const transition of transitionsOf(node)) {
      const { eventType } = transition;
      const guard = watched(transition.guard);
      const isOurs = !node.parent && transition === node.transitions.get(eventType)?.at(-1);
      const gate = isOurs
        ? undefined
        : eventType === '*'
          ? isOrdinary
          : isEnding(eventType)
            ? ({ event }: Seen) => probes.mayTake(event)
            : undefined;
      transition.guard = (gate && guard ? and([gate, guard as never]) : (gate ?? guard)) as never;
    }
  }
  copies.set(machine, copy);
  return copy;
}

interface Seen {
  event: AnyEventObject;
}

function isChildFailure(event: AnyEventObject): event is ErrorActorEvent {
  return event.type.startsWith('xstate.error.');
}

function isOrdinary({ event }: Seen): boolean {
  return !isEnding(event.type) && !isChildFailure(event);
}

function mapValues(record: object, map: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, map(value)]));
}
