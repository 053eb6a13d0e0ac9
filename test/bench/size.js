import { gzipSync } from 'node:zlib';
import { bundle } from '../support/bundle.js';
import { heading, row, verdict } from './measure.js';

export default async function size() {
  heading('Root entry without xstate', 'Minified and gzipped', 'Target');
  for (const [name, exports] of [
    ['All of it', '*'],
    ['`setupSequence`, `ask`, `run` and `fromWebSocket`', '{ setupSequence, ask, run, fromWebSocket }'],
  ]) {
    const code = await bundle(`export ${exports} from 'xstate-sequencer'`, {
      format: 'esm',
      globalName: undefined,
      minify: true,
      external: ['xstate'],
    });
    const { length } = gzipSync(code, { level: 9 });
    row(name, verdict(length, 10_000, `${(length / 1000).toFixed(1)} KB`), '10 KB');
  }
}
