// Every POP3 chain. The entry point exports this module as `machines`.
export { apop } from './apop.js';
export { capa } from './capa.js';
export { dele, noop, quit, rset } from './commands.js';
export { greeting } from './greeting.js';
export { list, listOne, uidl, uidlOne } from './listings.js';
export { auth, login } from './login.js';
export { open, stls } from './open.js';
export { retr } from './retr.js';
export { retrMany } from './retrMany.js';
export { stat } from './stat.js';
export { top } from './top.js';
export { user } from './user.js';
