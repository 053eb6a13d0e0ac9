export { type Inspector, startInspector } from './startInspector.js';
