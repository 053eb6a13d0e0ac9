export { toMermaid } from './toMermaid.js';
export { toStately } from './toStately.js';
export { toSvg } from './toSvg.js';
