import { describe, expect, it, onTestFinished } from 'vitest';
import { ask, createSequencer, readBlock, run, write } from 'xstate-sequencer';
import { sweep } from 'xstate-sequencer/testing';
import { chain, collect, fetching, ping } from '../../support/machines.js';
import { failure, text } from '../../support/wire.js';

const PING = 'C: PING\nS: +PONG';
const BLOCK = 'S: +OK\nS: é\nS: .';
const running = (machine) => (channel) => run(machine, { channel });
const pinging = (on, more) => running(chain({ a: { entry: write('PING'), on: { line: 'done', ...on }, ...more } }));

it('passes a sound machine: one plain run, 6 splits, a trickle, 7 cuts and a stall', async () => {
  expect(await sweep(PING, running(ping))).toEqual({ runs: 16 });
  expect((await sweep(PING, (channel) => createSequencer(ping, { channel }).start().outcome)).runs).toBe(16);
});

describe('catches a client that', () => {
  const decodesEachChunk = async (channel) => {
    let all = '';
    await run(fetching(readBlock({ into: () => (chunk) => (all += Buffer.from(chunk)) })), { channel });
    return all;
  };
  const leavesTimer = (channel) => {
    const timer = setTimeout(() => {}, 60_000);
    onTestFinished(() => clearTimeout(timer));
    return run(ping, { channel }).then(() => clearTimeout(timer));
  };
  const leavesSequence = (channel) =>
    run(ping, { channel }).finally(() => createSequencer(chain({ a: {} }), { channel }).start());

  it.each([
    [
      'depends on where chunks end',
      BLOCK,
      decodesEachChunk,
      /split before the server's byte 6, in transcript line 2 \("S: é"\), the result changes from "é.*'split 6'/,
    ],
    ['takes a hang-up for success', PING, pinging({ eof: 'done' }), /cut .* passes for success.*'cut 0'/],
    ['takes a silence for success', PING, pinging({ timeout: 'done' }), /stall .* passes for success.*'stall 0'/],
    [
      'swallows its errors',
      BLOCK,
      (channel) => run(fetching(), { channel }).catch(() => 'oh well'),
      /passes for success with "oh well"/,
    ],
    [
      'waits with no timeout',
      PING,
      pinging({}, { meta: { timeout: Infinity } }),
      /hangs at a stall: it waits with no timeout/,
    ],
    ['retries for ever', PING, pinging({ timeout: { target: 'a', reenter: true } }), /waits again after every timeout/],
    [
      'gets stuck',
      PING,
      running(chain({ a: { entry: write('PING'), on: { line: 'done', eof: 'stuck' } }, stuck: {} })),
      /the run hangs.*'cut 0'/,
    ],
    ['leaves a timer', PING, leavesTimer, /leaves a timer behind.*'cut 0'/],
    ['leaves a sequence', PING, leavesSequence, /leaves a sequence behind/],
    ['fails anyway', 'C: PING\nS: -ERR', running(ping), /fails on the transcript as it is: ping stopped/],
    ['stops early', `${PING}\nS: more`, running(ping), /as it is: transcript line 3 .* was not read/],
  ])('%s', async (_, transcript, client, words) => {
    const error = await failure(sweep(transcript, client, { patience: 250 }));
    expect(error.message).toMatch(words);
    const only = /only: '(.*)'/.exec(error.message)?.[1];
    expect((await failure(sweep(transcript, client, { patience: 250, only }))).message).toBe(error.message);
  });
});

it('lets a machine that has no timeout end a stall by its own delay', async () => {
  expect((await sweep(PING, pinging({}, { meta: { timeout: Infinity }, after: { 100: 'timeout' } }))).runs).toBe(16);
});

it('lets a cut or a stall pass only after the mark', async () => {
  const transcript = `${PING}\nC: QUIT\nS: +OK`;
  const quit = { entry: write('QUIT'), on: { line: 'done', eof: 'done', timeout: 'done' } };
  const client = running(chain({ a: ask('PING', /PONG/, 'b'), b: quit }));
  await expect(sweep(transcript, client)).rejects.toThrow("'cut 7'");
  for (const optionalAfter of ['QUIT', /^Q/, 3]) await sweep(transcript, client, { optionalAfter });
  const careless = running(chain({ a: { entry: write('PING'), on: { line: 'b', eof: 'done' } }, b: quit }));
  await expect(sweep(transcript, careless, { optionalAfter: 'QUIT' })).rejects.toThrow("'cut 0'");
  await expect(sweep(transcript, client, { optionalAfter: 'BYE' })).rejects.toThrow('no such command');
});

it('samples a long transcript, the same way for the same seed', async () => {
  const transcript = [...Array(400).fill('S: some line'), 'S: END'];
  const cutsFor = async (seed) => {
    const seen = [];
    const client = (channel) =>
      run(collect, { channel }).catch((error) => {
        seen.push(text(channel.input.peek()));
        throw error;
      });
    const { runs } = await sweep(transcript, client, { samples: 10, seed });
    expect(runs).toBeLessThan(25);
    return seen;
  };
  expect(await cutsFor(1)).toEqual(await cutsFor(1));
  expect(await cutsFor(1)).not.toEqual(await cutsFor(2));
});
