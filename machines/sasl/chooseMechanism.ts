import type { Credentials } from './credentials.js';

/**
 * Best first, over TLS. The MD5 digests come last there: they work only where the server stores the
 * password in the clear, which is not so for every account of a server that offers them.
 */
export const MECHANISMS: Record<'password' | 'accessToken', string[]> = {
  password: ['SCRAM-SHA-256', 'SCRAM-SHA-1', 'PLAIN', 'LOGIN', 'USER', 'CRAM-MD5', 'APOP'],
  accessToken: ['OAUTHBEARER', 'XOAUTH2'],
};

const REVEALING = ['PLAIN', 'LOGIN', 'USER'];

/** Without TLS, whatever does not reveal the password comes first. */
export function chooseMechanism(
  credentials: Credentials,
  offered: readonly string[],
  secure: boolean,
): string | undefined {
  const usable = (credentials.mechanism ? [credentials.mechanism] : MECHANISMS[credentials.kind]).filter((name) =>
    offered.includes(name),
  );
  return usable.find((name) => secure || !REVEALING.includes(name)) ?? usable[0];
}
