export { check, type Problem } from './check.js';
export { type ReplayChannel, replay } from './replay.js';
export { sweep } from './sweep.js';
