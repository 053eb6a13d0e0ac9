import { isPositive, type SmtpReply } from './reply.js';

export interface RecipientResult {
  address: string;
  reply: SmtpReply;
}

export interface SendResult {
  accepted: string[];
  rejected: RecipientResult[];
  /** The server's reply to the message. In LMTP, that for the first recipient who got it. */
  reply: SmtpReply;
  /** The last word on each recipient, in the order of `to`. */
  results: RecipientResult[];
}

/** What the server has said of a message so far. */
export interface Transaction {
  to: string[];
  /** The latest reply for each recipient that has had one. */
  replies: SmtpReply[];
  /** The places in `to` of those that RCPT accepted and that await the reply to the message. */
  open: number[];
  /** Whether the end of the message has gone out. */
  ended: boolean;
  /** Whether the server has accepted a recipient after it refused the sender. */
  doubtful: boolean;
  /** Once set, nobody is meant to get the message. */
  refusal?: { what: string; reply: SmtpReply };
}

/** The recipients whose fate is known. */
export function resultsOf({ to, replies, open }: Transaction): Omit<SendResult, 'reply'> {
  const unsettled = new Set(open);
  const results = replies
    .map((reply, index) => ({ address: to[index] as string, reply }))
    .filter((_, index) => !unsettled.has(index));
  return {
    accepted: results.filter(({ reply }) => isPositive(reply.code)).map(({ address }) => address),
    rejected: results.filter(({ reply }) => !isPositive(reply.code)),
    results,
  };
}
