// `npm start`: sends a mail and fetches it back. With `-- --inspect` it also shows that in the browser.
import PostalMime from 'postal-mime';
import type { InspectionEvent } from 'xstate';
import { startInspector } from 'xstate-sequencer/inspect';
import { Pop3Client } from 'xstate-sequencer/pop3';
import { SmtpClient } from 'xstate-sequencer/smtp';
import { auth, startServers } from './support/servers.js';

const flags = process.argv.slice(2);
const inspector = flags.includes('--inspect')
  ? await startInspector({ open: Boolean(process.stdout.isTTY), stately: !flags.includes('--local') })
  : undefined;

/** Prints each line of the conversation beside the state that wrote or read it. */
const states = new Map<string, string>();
function inspect(frame: InspectionEvent) {
  inspector?.inspect(frame);
  const run = frame.actorRef.sessionId;
  const print = (text: string) => console.log(`${states.get(run)?.padEnd(28)} ${text}`.trimEnd());
  if (frame.type === '@xstate.action') {
    const { state, line } = (frame.action.params ?? {}) as { state?: string; line?: string };
    if (frame.action.type === 'sequencer.enter' && state) states.set(run, state);
    if (frame.action.type === 'sequencer.enter' && /\.(done|error)$/.test(String(state))) print('');
    if (frame.action.type === 'sequencer.write') print(`C: ${line}`);
  } else if (frame.type === '@xstate.event') {
    const { type, line, lines = [line], size } = frame.event;
    if (type === 'line') for (const each of lines) print(`S: ${each}`);
    if (type === 'sent' || type === 'payload') print(`${type === 'sent' ? 'C' : 'S'}: <${size} bytes>`);
    if (type === 'secured') print('   <tls>');
  }
}

const servers = await startServers();
const options = { auth, tlsOptions: servers.tlsOptions, inspect };
const data = 'From: bob@example.test\r\nSubject: Hello\r\n\r\n.A line that begins with a dot.\r\n';

const smtp = await SmtpClient.connect({ ...servers.smtp, ...options });
const sent = await smtp.send({ from: 'bob@example.test', to: ['alice@example.test', 'nobody@example.test'], data });
await smtp.quit();

const pop = await Pop3Client.connect({ ...servers.pop3, ...options, tls: 'implicit' });
const fetched = [];
for await (const message of pop.messages()) {
  fetched.push(message.data);
  await pop.dele(message.id);
}
await pop.quit();
servers.stop();

console.log(`\nSent to ${sent.accepted}; refused: ${sent.rejected.map(({ address }) => address)}.`);
for (const message of fetched) {
  const same = new TextDecoder().decode(message) === data;
  console.log(`Fetched "${(await PostalMime.parse(message)).subject}": ${same ? 'the same bytes' : 'CHANGED'}.`);
}
if (inspector) console.log(`Inspector: ${inspector.url} (Ctrl-C to stop)`);
