/** What each run is to do, and so what it must end with. All of it follows from the seed. */
import { type Dice, dice } from './dice.js';

export interface Call {
  /**
   * `lookup` may be retried, as may `note`, which is local. `charge` is `once`. `refund` also needs approval.
   * `audit` fails its run, which an operator then retries.
   */
  tool: 'lookup' | 'note' | 'charge' | 'refund' | 'audit' | 'helper';
  /** Unique in the workload. */
  label: string;
  ms: number;
  /** In a `race`, one decider approves while another denies. */
  verdict?: 'approve' | 'deny' | 'race';
  helper?: Script;
}

/** The model's part in one run. A step with no calls gives an output, and ends the turn. */
export interface Script {
  name: string;
  steps: Call[][];
}

export interface Job extends Script {
  model: string;
  /** A flow makes its script's calls itself, with no model. */
  kind: 'run' | 'conversation' | 'flow';
}

const MODELS = ['openai:gpt-5', 'openai-chat:gpt-5', 'anthropic:claude-sonnet-4-5'];
const TOOLS = ['lookup', 'note', 'charge', 'charge', 'refund', 'refund', 'refund'] as const;
const DEPTH = 2;

/** Each is called by one run beside the jobs. That run must fail, and no other. */
export const BAD_TOOLS = ['leave_rejection', 'end_process'];
export const BAD_EXIT_CODE = 42;

export function planJobs(seed: number, runs: number): Job[] {
  return Array.from({ length: runs }, (_, index) => {
    const name = `run-${index + 1}`;
    const roll = dice(seed, name);
    const kind = roll.chance(0.15) ? 'conversation' : roll.chance(0.25) ? 'flow' : 'run';
    const script = planScript(roll, name, kind === 'conversation' ? roll.between(2, 3) : 1, 0);
    if (kind !== 'conversation' && roll.chance(kind === 'flow' ? 0.7 : 0.15)) addAudits(roll, script);
    return { ...script, kind, model: roll.pick(MODELS) };
  });
}

/** An audit fails beside other calls, whatever those are doing by then, or in a step of its own. */
function addAudits(roll: Dice, { name, steps }: Script): void {
  for (let left = roll.between(1, 2); left > 0; left--) {
    const audit: Call = { tool: 'audit', label: `${name}.audit-${left}`, ms: roll.between(20, 3000) };
    if (roll.chance(0.7)) roll.pick(steps.slice(0, -1)).push(audit);
    else steps.splice(roll.between(1, steps.length - 1), 0, [audit]);
  }
}

function planScript(roll: Dice, name: string, turns: number, depth: number): Script {
  let calls = 0;
  function call(): Call {
    const label = `${name}.${++calls}`;
    if (depth < DEPTH && roll.chance(0.15))
      return { tool: 'helper', label, ms: 0, helper: planScript(roll, label, 1, depth + 1) };
    const tool = roll.pick(TOOLS);
    const verdict = tool === 'refund' ? roll.pick(['approve', 'deny', 'race'] as const) : undefined;
    return { tool, label, ms: roll.between(20, 1200), verdict };
  }
  const some = <T>(most: number, make: () => T) => Array.from({ length: roll.between(1, most) }, make);
  const turn = () => [...some(depth || turns > 1 ? 1 : 2, () => some(3, call)), []];
  return { name, steps: Array.from({ length: turns }, turn).flat() };
}

/** The script, and those of the sub-agents below it. */
export function scriptsIn(script: Script): Script[] {
  return [script, ...script.steps.flat().flatMap(({ helper }) => (helper ? scriptsIn(helper) : []))];
}

export function callsIn(script: Script): Call[] {
  return scriptsIn(script).flatMap(({ steps }) => steps.flat());
}

export function promptsOf({ name, steps }: Script): string[] {
  return steps.filter((calls) => !calls.length).map((_, index) => promptOf(name, index + 1));
}

/** The input of a flow that follows the script. */
export function flowInputOf({ steps }: Script) {
  const planned = ({ tool, label, ms }: Call) => ({ tool, label, ms, prompt: promptOf(label, 1) });
  return { steps: steps.slice(0, -1).map((calls) => calls.map(planned)) };
}

export const promptOf = (script: string, turn: number) => `Follow script:${script} in turn ${turn}.`;

export const scriptNamedIn = (text: string) => /script:([\w.-]+)/.exec(text)?.[1] ?? '';

/** Begins each reply. No two replies have one serial, even for one step. */
export const stamp = (script: string, step: number, serial: number) =>
  `[${script} step ${step} reply ${serial}]`;

/** The serials of a script's replies in a text, in order. */
export function serialsIn(text: string, script: string): number[] {
  const stamps = [...text.matchAll(/\[([\w.-]+) step \d+ reply (\d+)\]/g)];
  return stamps.filter(([, name]) => name === script).map(([, , serial]) => Number(serial));
}

/** A call's result holds a receipt, and an output repeats every receipt that the model has been shown. */
export const receipt = (label: string, ran: boolean) => `<${ran ? 'done' : 'denied'}:${label}>`;

export const receiptsIn = (text: string): string[] => text.match(/<(?:done|denied):[\w.-]+>/g) ?? [];

/** The receipts in each turn's output. Only the winners of races are not known from the seed. */
export function expectedOutputs({ steps }: Script, runs: (call: Call) => boolean): string[][] {
  const receipts = (call: Call) =>
    call.helper ? expectedOutputs(call.helper, runs).flat() : [receipt(call.label, runs(call))];
  return steps.flatMap((calls, step) =>
    calls.length ? [] : [steps.slice(0, step).flat().flatMap(receipts)],
  );
}
