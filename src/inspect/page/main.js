import { chartFor, forgetCharts, showChart } from './chart.js';
import { embed } from './hosted.js';
import { runs, take } from './runs.js';

const byId = (id) => document.getElementById(id);
/** The button of each run and each line, kept so that a click or the focus survives a redraw. */
const buttons = new WeakMap();
let chosenRun;
let chosenLine;
let drawing = false;

function span(className, textContent) {
  return Object.assign(document.createElement('span'), { className, textContent });
}

function buttonFor(item, className, onclick) {
  if (!buttons.has(item))
    buttons.set(item, Object.assign(document.createElement('button'), { type: 'button', className, onclick }));
  return buttons.get(item);
}

function fill(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  parent.append(...children.filter((child) => child.parentNode !== parent));
}

function duration(ms) {
  return ms < 1000 ? `${ms.toFixed(ms < 100 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

function choose(run, line) {
  [chosenRun, chosenLine] = [run, line];
  redraw();
}

function runButton(run, current) {
  const button = buttonFor(run, 'run', () => choose(run));
  const outcome = run.outcome ?? 'running';
  const time = run.ended ? duration(run.ended - run.time) : '';
  button.ariaPressed = run === current;
  button.style.setProperty('--depth', run.depth);
  if (button.textContent !== run.name + outcome + time)
    button.replaceChildren(span('name', run.name), span(`outcome ${outcome}`, outcome), span('time', time));
  return button;
}

function lineButton(line, run, chart) {
  const kind = { C: 'client', S: 'server' }[line.side] ?? 'note';
  const button = buttonFor(line, `line ${kind}`, () => choose(run, line === chosenLine ? undefined : line));
  button.ariaPressed = line === chosenLine;
  if (!button.firstChild) {
    const text = line.text.replace(/\p{C}/gu, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);
    const where = chart.states.slice(1).find(({ id }) => id === line.state)?.name;
    button.append(
      span('time', duration(line.time - run.time)),
      span('side', line.side && `${line.side}:`),
      span('text', text),
      span('where', where),
    );
  }
  return button;
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    const all = [...runs.values()];
    // Until the user chooses a run, the view follows the newest.
    const run = chosenRun ?? all.at(-1);
    fill(
      byId('runs'),
      all.map((each) => runButton(each, run)),
    );
    if (run && !chosenRun) buttons.get(run).scrollIntoView({ block: 'nearest' });
    const chart = run && chartFor(run, redraw);
    if (!chart) return;
    byId('title').textContent = run.name;
    showChart(chart, run, chosenLine?.state);
    fill(
      byId('conversation'),
      run.lines.map((line) => lineButton(line, run, chart)),
    );
    Object.assign(byId('failure'), { hidden: !run.failure, textContent: run.failure });
  });
}

function show(view) {
  for (const name of ['local', 'hosted']) {
    byId(name).hidden = name !== view;
    byId(`show-${name}`).ariaPressed = name === view;
  }
}

const feed = new EventSource('runs');
feed.onopen = () => {
  runs.clear();
  forgetCharts();
  choose();
  Object.assign(byId('status'), { className: 'live', textContent: 'live' });
};
feed.onerror = () => Object.assign(byId('status'), { className: '', textContent: 'the program has stopped' });
feed.onmessage = ({ data }) => {
  take(JSON.parse(data));
  redraw();
};

const { url, notice } = await (await fetch('settings')).json();
let viewChosen = location.hash === '#local';
let embedded = false;

function loadHosted() {
  if (!url || embedded) return;
  embedded = true;
  embed(url, () => {
    byId('hosted-note').hidden = true;
    if (!viewChosen && !chosenRun) show('hosted');
  });
}

byId('show-hosted').hidden = !url && !notice;
byId('hosted-note').textContent = notice ?? `Waiting for ${url}. The local view needs no internet.`;
for (const view of ['local', 'hosted']) {
  byId(`show-${view}`).onclick = () => {
    viewChosen = true;
    if (view === 'hosted') loadHosted();
    show(view);
  };
}
if (!viewChosen) loadHosted();
