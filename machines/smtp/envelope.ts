import type { Capabilities } from '../session/capabilities.js';
import { invalid, refuseUnknown } from '../session/options.js';
import type { Body } from './Body.js';

const NOTIFY = ['NEVER', 'SUCCESS', 'FAILURE', 'DELAY'] as const;

/** Delivery status notifications (RFC 3461 §4). */
export interface Dsn {
  notify?: readonly (typeof NOTIFY)[number][] | undefined;
  ret?: 'FULL' | 'HDRS' | undefined;
  envid?: string | undefined;
}

export interface Envelope {
  /** A bare address. Null or empty is the null sender, for bounces. */
  from: string | null;
  to: string | readonly string[];
  /** Left out if the server does not offer DSN. */
  dsn?: Dsn | undefined;
  /** A stream's size in bytes, so that a message that is too large is refused before it is sent. */
  size?: number | undefined;
  /** Says that the header holds UTF-8. An address that does is noticed without it. */
  smtpUtf8?: boolean | undefined;
}

export function recipientsOf({ to }: Envelope): string[] {
  return Array.isArray(to) ? [...to] : [to as string];
}

export function checkEnvelope(envelope: Envelope): void {
  const { from, dsn, size } = envelope;
  const to = recipientsOf(envelope);
  if (from !== null && from !== '') checkAddress('"from"', from);
  if (to.length === 0) throw invalid('"to" must have at least one address');
  for (const address of to) checkAddress('"to"', address);
  if (size !== undefined && !(Number.isSafeInteger(size) && size >= 0))
    throw invalid('"size" must be a number of bytes');
  if (dsn === undefined) return;

  refuseUnknown('"dsn"', dsn, ['notify', 'ret', 'envid']);
  const { notify = [], ret = 'FULL', envid = '' } = dsn;
  if (
    !Array.isArray(notify) ||
    notify.some((each) => !NOTIFY.includes(each) || (each === 'NEVER' && notify.length > 1))
  ) {
    throw invalid("dsn.notify must be ['NEVER'], or a list of 'SUCCESS', 'FAILURE' and 'DELAY'");
  }
  if (ret !== 'FULL' && ret !== 'HDRS') throw invalid("dsn.ret must be 'FULL' or 'HDRS'");
  if (typeof envid !== 'string' || !/^[ -~]{0,100}$/.test(envid))
    throw invalid('dsn.envid must be at most 100 printable ASCII characters');
}

/** Refuses what would end the command or the path. The server judges the rest. */
function checkAddress(field: string, address: unknown): void {
  if (typeof address !== 'string' || !address) throw invalid(`${field} must be an address, such as name@example.com`);
  if (/\p{Cc}/u.test(address))
    throw invalid(`${field} has a line break or a control character in ${JSON.stringify(address)}`);
  if (/[\s<>"]/.test(address.replace(/^"(?:[^"\\]|\\.)*"/, ''))) {
    throw invalid(`${field} must be a bare address with no name or brackets, not ${JSON.stringify(address)}`);
  }
}

/** RFC 6531 §3.4. */
export function needsUtf8(envelope: Envelope): boolean {
  return (
    envelope.smtpUtf8 === true || [envelope.from ?? '', ...recipientsOf(envelope)].some((address) => !isAscii(address))
  );
}

export function mailCommand(envelope: Envelope, body: Body, offered: Capabilities): string {
  const size = body.size ?? envelope.size;
  const dsn = offered.has('DSN') ? envelope.dsn : undefined;
  return words(
    `MAIL FROM:<${envelope.from ?? ''}>`,
    offered.has('SIZE') && size !== undefined && `SIZE=${size}`,
    offered.has('8BITMIME') && body.mayBeEightBit && 'BODY=8BITMIME',
    needsUtf8(envelope) && 'SMTPUTF8',
    dsn?.ret && `RET=${dsn.ret}`,
    dsn?.envid && `ENVID=${xtext(dsn.envid)}`,
  );
}

export function recipientCommand(address: string, envelope: Envelope, offered: Capabilities): string {
  const dsn = offered.has('DSN') ? envelope.dsn : undefined;
  return words(
    `RCPT TO:<${address}>`,
    !!dsn?.notify?.length && `NOTIFY=${dsn.notify.join(',')}`,
    dsn && isAscii(address) && `ORCPT=rfc822;${xtext(address)}`,
  );
}

function words(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

/** RFC 3461 §4, for printable ASCII. */
function xtext(text: string): string {
  return text.replace(/[ +=]/g, (char) => `+${char.charCodeAt(0).toString(16).toUpperCase()}`);
}
