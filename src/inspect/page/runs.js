// What the page knows of the runs, from the server's messages.

const MOST_RUNS = 500;
const MOST_LINES = 2000;

export const runs = new Map();

export function take(message) {
  if (message.type === 'run') {
    const parent = runs.get(message.parent);
    const depth = parent ? parent.depth + 1 : 0;
    runs.set(message.run, { ...message, depth, lines: [], visited: new Set(), edges: new Set() });
    if (runs.size > MOST_RUNS)
      runs.delete(([...runs.values()].find((run) => run.outcome) ?? runs.values().next().value).run);
    return;
  }
  const run = runs.get(message.run);
  if (!run) return;
  if (message.type === 'entered') {
    run.state = message.state;
    run.visited.add(message.state);
  }
  if (message.type === 'took') run.edges.add(message.edge);
  if (message.type === 'failed') run.failure = message.message;
  if (message.type === 'ended') Object.assign(run, { outcome: message.outcome, ended: message.time });
  if (message.type === 'said') {
    // A step's lines are also part of the conversation of the sequences that run it.
    for (let each = run; each; each = runs.get(each.parent)) {
      each.lines.push({ ...message, state: each === run ? message.state : each.state });
      if (each.lines.length > MOST_LINES) each.lines.shift();
    }
  }
}
