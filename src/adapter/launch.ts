import { type AnyActor, type AnyActorLogic, fromPromise } from 'xstate';
import type { Outcome } from '../createSequencer.js';
import { checkRunOptions } from '../options.js';
import { aborted } from '../SequenceError.js';
import { Adapter, type AdapterOptions, adapters } from './Adapter.js';
import { probes } from './Interpreter.js';
import { instrument, type Probes } from './instrument.js';
import { carriers } from './Observer.js';

const allProbes: Probes = {
  ...probes,
  asStep: (machine) =>
    asActorLogic(machine, (input, parent) => {
      const { channel, timeout, inspect, clock, onProgress, tlsOptions } = (parent as Adapter).options;
      return { channel, timeout, inspect, clock, onProgress, tlsOptions, input };
    }),
};

/** Checks a machine and its options, and makes the adapter for them. */
export function launch(
  machine: AnyActorLogic,
  options: AdapterOptions,
  report: (outcome: Outcome<unknown>) => void,
  parent?: Adapter,
): Adapter {
  const instrumented = instrument(machine, allProbes);
  checkRunOptions(options);
  return new Adapter(instrumented, machine, options, report, parent);
}

/** Logic that runs a sequence. Invoked by a sequence on the same channel, it borrows that one's turn. */
export function asActorLogic(
  machine: AnyActorLogic,
  optionsFor: (input: unknown, parent: Adapter | undefined) => AdapterOptions,
): AnyActorLogic {
  const logic = fromPromise(
    ({ input, self, signal }) =>
      new Promise((resolve, reject) => {
        const invoker = self._parent && adapters.get(self._parent);
        const options = optionsFor(input, invoker);
        const parent = invoker?.options.channel === options?.channel ? invoker : undefined;
        if (parent)
          parent.steps = [
            ...(parent.steps ?? []).filter((step) => step.getSnapshot().status === 'active'),
            self as AnyActor,
          ];
        const adapter = launch(
          machine,
          options,
          (outcome) => (outcome.state === 'done' ? resolve(outcome.output) : reject(outcome.error)),
          parent,
        );
        signal.addEventListener('abort', () => adapter.force(aborted('the state that invoked it was left')));
        adapter.start();
      }),
  );
  carriers.add(logic);
  return logic;
}
