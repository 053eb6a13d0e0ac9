export { type ConnectOptions, connect } from './channel/connect.js';
export { type DuplexOptions, fromDuplex } from './channel/fromDuplex.js';
