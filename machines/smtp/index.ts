export * as machines from './machines.js';
export { nodemailerTransport } from './nodemailerTransport.js';
export type { SmtpReply } from './reply.js';
export { SendError } from './SendError.js';
export { type Mail, SmtpClient, type SmtpOptions } from './SmtpClient.js';
export type { SendResult } from './transaction.js';
