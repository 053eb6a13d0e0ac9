// Draws a run's statechart, and marks the path, the current state and the chosen line's state.

const pane = document.getElementById('chart');
const charts = new Map();
let shown;

pane.onclick = () => pane.classList.toggle('zoomed');

export function forgetCharts() {
  charts.clear();
}

/** The run's chart, or nothing while it is being fetched. */
export function chartFor(run, onLoad) {
  if (!charts.has(run.chart)) {
    charts.set(run.chart, undefined);
    fetch(`chart?${run.run}`)
      .then((response) => response.json())
      .catch(() => ({ states: [], edges: [], notice: 'The program no longer has this statechart.' }))
      .then((chart) => onLoad(charts.set(run.chart, chart)));
  }
  return charts.get(run.chart);
}

export function showChart(chart, run, chosenState) {
  if (chart !== shown) pane.replaceChildren(...elementsOf(chart));
  shown = chart;
  const [any, ...states] = chart.states;
  const mark = (key, name, on) => pane.querySelector(`#${key}`)?.classList.toggle(name, on);
  for (const { id, key } of states) {
    mark(key, 'taken', run.visited.has(id));
    mark(key, 'current', id === run.state);
    mark(key, 'chosen', id === chosenState);
  }
  const taken = chart.edges.filter(({ ids }) => ids.some((id) => run.edges.has(id)));
  chart.edges.forEach((edge, index) => {
    // A state's own edge to a final state says it better than the one from "any state".
    const saidBetter = edge.from === any.key && taken.some(({ from, to }) => to === edge.to && from !== any.key);
    mark(`e${index}`, 'taken', taken.includes(edge) && !saidBetter);
  });
}

function elementsOf({ svg, notice, states }) {
  if (svg) return [new DOMParser().parseFromString(svg, 'image/svg+xml').documentElement];
  const boxes = states
    .slice(1)
    .map(({ key, name }) =>
      Object.assign(document.createElement('div'), { id: key, className: 'state', textContent: name }),
    );
  return [Object.assign(document.createElement('p'), { textContent: notice }), ...boxes];
}
