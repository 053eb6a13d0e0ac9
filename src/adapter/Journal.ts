import type {
  AnyActorRef,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
  ExecutableActionObject,
  MachineContext,
  StateValue,
} from 'xstate';

interface Deferred {
  work(): void;
  /** The action that deferred it. None for a `spawn` inside an `assign`. */
  action: ExecutableActionObject | undefined;
  /** Whether it goes ahead of all other work. */
  isUrgent: boolean;
}

/**
 * What XState's step has done so far. If the step throws, the machine stays in the state that it last entered,
 * with the timers and children that go with that state.
 */
export class Journal {
  readonly entered: AnyStateNode[] = [];
  context: MachineContext | undefined;
  /** The action that is running. */
  action: ExecutableActionObject | undefined;
  #deferred: Deferred[] = [];
  /** How much of that came before the last entry. What was stopped later belongs to a transition that is undone. */
  #settled = 0;

  defer(work: () => void, isUrgent = false): void {
    this.#deferred.push({ work, action: this.action, isUrgent });
  }

  enter(node: AnyStateNode): void {
    this.entered.push(node);
    this.#settled = this.#deferred.length;
  }

  /** Hands on the deferred work, and is ready for the next step. */
  commit(defer: (work: () => void) => void): void {
    for (const { work, isUrgent } of this.#deferred) {
      if (isUrgent) work();
      else defer(work);
    }
    this.#deferred.length = this.entered.length = this.#settled = 0;
    this.context = this.action = undefined;
  }

  /** Drops what does not belong to the state last entered, and returns the snapshot for that state. */
  rollBack(machine: AnyStateMachine, from: AnyMachineSnapshot | undefined): AnyMachineSnapshot {
    const isStop = (type: string): boolean => type === 'xstate.stopChild' || type === 'xstate.cancel';
    this.#deferred = this.#deferred.filter(
      ({ action }, index) => action && (index < this.#settled || !isStop(action.type)),
    );
    const children: Record<string, AnyActorRef> = { ...from?.children };
    for (const { action } of this.#deferred) {
      const { actorRef } = (action?.params ?? {}) as { actorRef?: AnyActorRef };
      if (action?.type === 'xstate.spawnChild' && actorRef) children[actorRef.id] = actorRef;
      if (action?.type === 'xstate.stopChild') delete children[(action.params as AnyActorRef).id];
    }
    return { ...this.position(machine, from), children };
  }

  position(machine: AnyStateMachine, from?: AnyMachineSnapshot): AnyMachineSnapshot {
    const context = this.context ?? from?.context ?? {};
    const value = this.entered.reduce((sofar, node) => enter(sofar, machine.root, node.path), from?.value ?? {});
    return machine.resolveState({ value, context, historyValue: from?.historyValue });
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
