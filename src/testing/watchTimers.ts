import type { AsyncLocalStorage } from 'node:async_hooks';

/** Node marks a timer that has fired or was cleared, and has no public way to ask. */
type Timer = NodeJS.Timeout & { _destroyed?: boolean };

export interface TimerWatch {
  /** Runs `work`, and puts into `timers` those that it or anything it sets off starts. */
  run<TResult>(timers: Timer[], work: () => TResult): TResult;
  stop(): void;
}

/** Only Node can tell whose a timer is. Elsewhere this sees none. */
export function watchTimers(): TimerWatch {
  const hooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
  if (!hooks) return { run: (_, work) => work(), stop() {} };
  const owner: AsyncLocalStorage<Timer[]> = new hooks.AsyncLocalStorage();
  const hook = hooks
    .createHook({ init: (_, type, __, timer) => type === 'Timeout' && owner.getStore()?.push(timer as Timer) })
    .enable();
  return {
    run: (timers, work) => owner.run(timers, work),
    stop() {
      hook.disable();
      owner.disable();
    },
  };
}

/** Whether it would keep the process alive. */
export function isRunning(timer: Timer): boolean {
  return !timer._destroyed && timer.hasRef();
}
