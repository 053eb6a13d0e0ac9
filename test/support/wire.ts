import { createSequencer } from 'xstate-sequencer';
import { BufferedChannel } from '../../src/channel/BufferedChannel.js';

export const bytes = (text) => new Uint8Array(Buffer.from(text, 'latin1'));
export const text = (data) => Buffer.from(data).toString('latin1');
export const tick = () => new Promise((resolve) => setImmediate(resolve));
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A clock that only moves when told, and counts its timers. */
function manualClock() {
  const timers = new Set();
  let now = 0;
  return {
    timers,
    setTimeout(fire, ms) {
      const timer = { fire, at: now + ms };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer) => timers.delete(timer),
    advance(ms) {
      now += ms;
      for (const timer of timers) if (timer.at <= now && timers.delete(timer)) timer.fire();
    },
  };
}

/** A channel whose other end the test works by hand, with no delay. */
export function wire(options = {}) {
  const peer = { written: '', paused: false, closed: false, full: false };
  const channel = new BufferedChannel(
    () => ({
      secure: false,
      write(data) {
        peer.written += text(data);
        return !peer.full;
      },
      setPaused: (paused) => Object.assign(peer, { paused }),
      close: () => Object.assign(peer, { closed: true }),
    }),
    options,
  );
  const clock = manualClock();
  return Object.assign(peer, {
    channel,
    clock,
    say: (...chunks) => {
      for (const chunk of chunks) channel.receive(bytes(chunk));
    },
    start: (machine, more = {}) => createSequencer(machine, { channel, clock, ...more }).start(),
  });
}

export function cutAt(whole, positions) {
  const edges = [0, ...positions.map((at) => at % (whole.length + 1)).sort((a, b) => a - b), whole.length];
  return edges.slice(1).map((end, index) => whole.slice(edges[index], end));
}

/** What a promise rejects with. */
export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`expected a failure, got ${JSON.stringify(value)}`)),
    (error) => error,
  );
