/** Turns the results of `pace` into a table, a chart and the README's headline. */
import { type Bars, formatValue, markdownTable } from '../report.js';
import type { Load } from './load.js';
import { type PaceResults, type SubjectResult, total } from './pace.js';
import { SUBJECTS, type SubjectName, TITLES } from './subjects.js';

/** The targets are set for these numbers of runs. */
const [CPU_RUNS, BUSY_RUNS] = [50, 200];
const COLOURS = {
  sqlite: '#1a66c2',
  postgres: '#1a66c2',
  floor: '#9aa0a6',
  'ai-sdk': '#d9822b',
  dbos: '#d9822b',
};

interface Row {
  name: string;
  unit: string;
  valueFor(subject: SubjectName): number | undefined;
  /** Whether the value is only known to be at least this much. */
  isLowerBound?(subject: SubjectName): boolean;
  /** Perdure must meet a target on each store. `met` gives undefined if a figure to compare with is missing. */
  target?: { text: string; met(value: number): boolean | undefined };
}

const atMost = (limit: number) => ({ text: `At most ${limit}`, met: (value: number) => value <= limit });
const under = (limit: number, unit: string) => ({
  text: `Under ${limit} ${unit}`,
  met: (value: number) => value < limit,
});

/** Reads one figure of each subject's measurement with `runs` runs. */
const ofLoad =
  (results: PaceResults, runs: number, read: (load: Load) => number | undefined) =>
  (subject: SubjectName) => {
    const load = results[subject]?.loads.find((each) => each.runs === runs);
    return load && read(load);
  };
const actionsOf = ({ actions }: Load) => actions && total(actions);
const cpuOf = ({ cpu }: Load) => cpu.machine;
const secondsOf = ({ runTime }: Load) => runTime / 1000;

const againstFloor = (valueFor: Row['valueFor']) => (subject: SubjectName) => {
  const [own, floor] = [valueFor(subject), valueFor('floor')];
  return own === undefined || floor === undefined ? undefined : own / floor;
};

function loadRows(results: PaceResults, runs: number): Row[] {
  const read = (figure: (load: Load) => number | undefined) => ofLoad(results, runs, figure);
  const tokenDelay: Row = {
    name: `Token to reader, p95, ${runs === 1 ? 'one run' : `${runs} runs`}`,
    unit: 'ms',
    valueFor: read((load) => load.tokenDelay),
    target: runs === 1 ? under(50, 'ms') : runs === BUSY_RUNS ? under(150, 'ms') : undefined,
  };
  if (runs === 1) return [tokenDelay];

  const dbos = againstFloor(read(cpuOf))('dbos');
  const cpuTarget = {
    text: 'At most 1.5, and below DBOS',
    met: (value: number) => value <= 1.5 && (dbos === undefined ? undefined : value < dbos),
  };
  const cost: Row[] = [
    { name: `Actions per step, ${runs} runs`, unit: '', valueFor: read(actionsOf), target: atMost(5) },
    { name: `Machine CPU per step, ${runs} runs`, unit: 'ms', valueFor: read(cpuOf) },
    {
      name: 'That CPU ÷ the floor',
      unit: '×',
      valueFor: againstFloor(read(cpuOf)),
      target: runs === CPU_RUNS ? cpuTarget : undefined,
    },
    {
      name: "CPU of the subject's own processes ÷ the floor",
      unit: '×',
      valueFor: againstFloor(read(({ cpu }) => total(cpu.byProcess))),
    },
  ];
  const time: Row[] = [
    { name: `Run time, p95, ${runs} runs`, unit: 's', valueFor: read(secondsOf) },
    {
      name: 'That time ÷ the floor',
      unit: '×',
      valueFor: againstFloor(read(secondsOf)),
      target: runs === BUSY_RUNS ? atMost(1.1) : undefined,
    },
  ];
  return [...(runs === BUSY_RUNS ? [] : cost), ...(runs === CPU_RUNS ? [] : time), tokenDelay];
}

function singleRunRows(results: PaceResults, tokens: number): Row[] {
  const read = (figure: (result: SubjectResult) => number | undefined) => (subject: SubjectName) =>
    results[subject] && figure(results[subject]);
  return [
    {
      name: `Event rows kept for a reply of ${tokens} tokens that nobody followed`,
      unit: '',
      valueFor: read(({ rows }) => rows),
      target: atMost(25),
    },
    {
      name: 'From `run.cancel()` to the aborted request',
      unit: 'ms',
      valueFor: read(({ cancel }) => cancel),
      target: under(1000, 'ms'),
    },
    {
      name: 'From a killed worker to progress on another',
      unit: 's',
      valueFor: read(({ recovery }) => recovery && recovery / 1000),
      target: under(15, 's'),
    },
    {
      name: 'A run with 1 MB streamed as text',
      unit: 'ms',
      valueFor: read(({ megabyte }) => megabyte?.text),
    },
    {
      name: "The same as a call's arguments ÷ as text",
      unit: '×',
      valueFor: read(({ megabyte }) => megabyte && megabyte.arguments / megabyte.text),
      isLowerBound: (subject) => Boolean(results[subject]?.megabyte?.cutOff),
      target: atMost(1.5),
    },
  ];
}

function verdictOf({ valueFor, isLowerBound, target }: Row): string {
  const verdicts = (['sqlite', 'postgres'] as const).flatMap((store) => {
    const value = valueFor(store);
    if (value === undefined || !target) return [];
    const met = target.met(value);
    // A lower bound can show that a target is missed, but not that it is met.
    return [met && isLowerBound?.(store) ? undefined : met];
  });
  if (verdicts.includes(false)) return '**No**';
  return verdicts.length && verdicts.every(Boolean) ? 'Yes' : '';
}

export function paceTable(
  results: PaceResults,
  { runs, tokens }: { runs: number[]; tokens: number },
): string {
  const subjects = SUBJECTS.filter((subject) => results[subject]);
  const rows = [...runs.flatMap((count) => loadRows(results, count)), ...singleRunRows(results, tokens)];
  return markdownTable(
    ["At a real model's pace", ...subjects.map((subject) => TITLES[subject]), 'Target', 'Met'],
    rows
      .filter((row) => subjects.some((subject) => row.valueFor(subject) !== undefined))
      .map((row) => [
        row.name,
        ...subjects.map(
          (subject) =>
            `${row.isLowerBound?.(subject) ? 'Over ' : ''}${formatValue(row.valueFor(subject), row.unit)}`,
        ),
        row.target?.text ?? '',
        verdictOf(row),
      ]),
  );
}

/** The numbers of runs that the chart and the headline quote: the two largest that were measured. */
const quotedRuns = (runs: number[]) => ({ some: runs.at(-2) ?? runs[0] ?? 0, many: runs.at(-1) ?? 0 });

export function paceBars(results: PaceResults, runs: number[]): Bars[] {
  const { some, many } = quotedRuns(runs);
  return [
    {
      title: `Billable Actions per step, ${some} runs`,
      unit: '',
      valueFor: ofLoad(results, some, actionsOf),
    },
    { title: `Machine CPU per step, ${some} runs`, unit: 'ms', valueFor: ofLoad(results, some, cpuOf) },
    { title: `Run time, p95, ${many} runs`, unit: 's', valueFor: ofLoad(results, many, secondsOf) },
  ].map(({ title, unit, valueFor }) => ({
    title,
    unit,
    bars: SUBJECTS.flatMap((subject) => {
      const value = valueFor(subject);
      return value === undefined ? [] : [{ label: TITLES[subject], colour: COLOURS[subject], value }];
    }),
  }));
}

/** The README's list item, with the figures on SQLite. */
export function headline(results: PaceResults, runs: number[]): string {
  const { some, many } = quotedRuns(runs);
  const quote = (count: number, read: (load: Load) => number | undefined, unit: string) =>
    (['sqlite', 'floor'] as const).map((subject) => formatValue(ofLoad(results, count, read)(subject), unit));
  const [actions, floorActions] = quote(some, actionsOf, '');
  const [cpu, floorCpu] = quote(some, cpuOf, 'ms');
  const [time, floorTime] = quote(many, secondsOf, 's');
  return [
    `- On two cores and SQLite, a step with a ten-second reply costs ${actions} Temporal Actions and ${cpu} of CPU. With ${many} runs at once,`,
    `  95% of three-step runs end within ${time}. A bare Temporal workflow takes ${floorActions} Actions, ${floorCpu} and ${floorTime}`,
    '  ([benchmark](docs/benchmark.md)).',
  ].join('\n');
}
