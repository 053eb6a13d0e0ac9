import { chain } from '../../support/machines.js';

export const stuck = chain({ a: {} });
