import type { AnyActorLogic, OutputFrom, PromiseActorLogic } from 'xstate';
import { asActorLogic } from './adapter/launch.js';
import type { RunOptions, RunSettings } from './options.js';

/** Actor logic for any machine to invoke. Its input is `run`'s options, and stopping it ends the sequence. */
export function fromSequence<TMachine extends AnyActorLogic>(
  machine: TMachine,
): PromiseActorLogic<OutputFrom<TMachine>, RunOptions<TMachine>> {
  return asActorLogic(machine, (input) => input as RunSettings);
}
