import type {
  Actions,
  DoNotInfer,
  EventObject,
  MachineContext,
  MetaObject,
  ParameterizedObject,
  ProvidedActor,
  StateNodeConfig,
  TransitionConfig,
} from 'xstate';
import { type Compute, named } from './actionTypes.js';
import { anything, checkOptions } from './checkOptions.js';
import type { LineEvent } from './events.js';
import type { SequenceMeta } from './SequenceSetup.js';
import { type Command, write } from './write.js';

/**
 * The commonest state: sends `command` (nothing, if it is null) and waits for a line. One that passes
 * `expected` runs `options.actions` and leads to `target`. Any other runs the action named `unexpected`, which is
 * `fail()` unless a base has its own.
 */
export function ask<
  TContext extends MachineContext,
  TEvent extends EventObject,
  TActor extends ProvidedActor,
  TAction extends ParameterizedObject,
  TGuard extends ParameterizedObject,
  TDelay extends string,
  TTag extends string,
  TOutput,
  TEmitted extends EventObject,
  TMeta extends MetaObject,
>(
  command: DoNotInfer<Command | Compute<Command, TContext, TEvent, undefined> | null>,
  expected: DoNotInfer<
    RegExp | NonNullable<TransitionConfig<TContext, LineEvent, TEvent, TActor, TAction, TGuard, TDelay>['guard']>
  >,
  target: string,
  options: DoNotInfer<{
    actions?: Actions<TContext, LineEvent, TEvent, undefined, TActor, TAction, TGuard, TDelay, TEmitted>;
    timeout?: SequenceMeta<TContext>['timeout'];
  }> = {},
): StateNodeConfig<TContext, TEvent, TActor, TAction, TGuard, TDelay, TTag, TOutput, TEmitted, TMeta> {
  checkOptions('ask', options, { actions: anything, timeout: anything });
  const { actions, timeout } = options as { actions?: object; timeout?: number };
  const guard =
    expected instanceof RegExp
      ? named(String(expected), ({ event }: { event: LineEvent }) => event.line.search(expected) >= 0)
      : expected;
  return {
    ...(command !== null && { entry: write(command as Command) }),
    ...(timeout !== undefined && { meta: { timeout } }),
    on: { line: [{ guard, target, ...(actions && { actions }) }, { actions: 'unexpected' }] },
  } as never;
}
