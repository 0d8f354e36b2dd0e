/** What each run is to do, and so what it must end with. All of it follows from the seed. */
import { type Dice, dice } from './dice.js';

export interface Call {
  /**
   * `lookup` may be retried, as may `note`, which is local. `charge` is `once`. `refund` also needs approval.
   * `transfer` needs a quorum, and so does `wire`, whose wait escalates. `audit` fails its run.
   * `stall` is `once` and lasts until it is aborted, with no effect. `linger` does the same after its effect.
   */
  tool:
    | 'lookup'
    | 'note'
    | 'charge'
    | 'refund'
    | 'transfer'
    | 'wire'
    | 'stall'
    | 'linger'
    | 'audit'
    | 'helper';
  /** Unique in the workload. */
  label: string;
  ms: number;
  /** In a `race`, one decider approves while another denies. */
  verdict?: 'approve' | 'deny' | 'race';
  /** One member of its quorum changes its arguments. */
  isEdited?: boolean;
  helper?: Script;
}

/** The model's part in one run. A step with no calls gives an output, and ends the turn. */
export interface Script {
  name: string;
  steps: Call[][];
}

export interface Job extends Script {
  /** A tenant's job names no model, and so has its agent's, which has a price. */
  model?: string;
  /** A flow makes its script's calls itself, with no model. */
  kind: 'run' | 'conversation' | 'flow';
  tenant?: Tenant;
  /** Set if the job never completes, and is compensated. */
  undo?: Undo;
}

export interface Tenant {
  name: string;
  onExceeded: 'wait' | 'fail';
}

export interface Undo {
  /** The agent has `compensateOn`, or the client calls `run.compensate()`. */
  by: 'agent' | 'client';
  /** The run is cancelled once one of these calls has started. Without this, an audit fails the run. */
  cancelAt?: string[];
}

const MODELS = ['openai:gpt-5', 'openai-chat:gpt-5', 'anthropic:claude-sonnet-4-5'];
const TOOLS = [
  'lookup',
  'note',
  'charge',
  'charge',
  'refund',
  'refund',
  'refund',
  'transfer',
  'transfer',
] as const;
const DEPTH = 2;
const JOBS_PER_TENANT = 50;

export const hasQuorum = (tool?: string) => tool === 'transfer' || tool === 'wire';
export const isOnce = (tool = '') =>
  ['charge', 'refund', 'stall', 'linger'].includes(tool) || hasQuorum(tool);
export const canBeUndone = (tool: string) => tool === 'note' || isOnce(tool);
/** The first attempt to undo one call in four throws before it has any effect. */
export const undoFailsAtFirst = ({ ms }: { ms: number }) => ms % 4 === 0;

/** Only output has a price, so a request may take $0.80, and one that was never answered costs nothing. */
export const PRICE = { input: 0, output: 1000 };
export const MAX_TOKENS = 800;
export const costOf = (outputTokens: number) => (outputTokens * PRICE.output) / 1_000_000;

/** Each is called by one run beside the jobs. That run must fail, and no other. */
export const BAD_TOOLS = ['leave_rejection', 'end_process'];
export const BAD_EXIT_CODE = 42;

/** A job's place decides whether it is compensated or has a tenant, so that a short run has every kind. */
export function planJobs(seed: number, runs: number): Job[] {
  return Array.from({ length: runs }, (_, index) => {
    const name = `run-${index + 1}`;
    const roll = dice(seed, name);
    const job = index % 5 ? planJob(roll, name) : planUndoneJob(roll, name, index / 5);
    if (index % 10 === 3) addQuorum(job, Math.floor(index / 10));
    const hasTenant = job.undo ? roll.chance(0.3) : index % 5 === 1 || index % 5 === 2;
    if (!hasTenant) return { ...job, model: roll.pick(MODELS) };
    // A run that fails at the cap is retried, which neither a conversation's turn nor a compensated run can be.
    const onExceeded = index % 20 < 10 && job.kind !== 'conversation' && !job.undo ? 'fail' : 'wait';
    return {
      ...job,
      tenant: { name: `${onExceeded}-${Math.floor(index / JOBS_PER_TENANT) + 1}`, onExceeded },
    };
  });
}

function planJob(roll: Dice, name: string): Job {
  const kind = roll.chance(0.15) ? 'conversation' : roll.chance(0.25) ? 'flow' : 'run';
  const script = planScript(roll, name, kind === 'conversation' ? roll.between(2, 3) : 1, 0);
  if (kind !== 'conversation' && roll.chance(kind === 'flow' ? 0.7 : 0.15)) addAudits(roll, script);
  return { ...script, kind };
}

/** Every eight of these have each kind, ending and way to compensate. The first step leaves something to undo. */
function planUndoneJob(roll: Dice, name: string, ordinal: number): Job {
  const [by, isCancelled] = [ordinal % 2 ? 'client' : 'agent', ordinal % 4 > 1] as const;
  const kind = ordinal % 8 > 3 !== isCancelled ? 'flow' : 'run';
  const charge = (label: string): Call => ({ tool: 'charge', label, ms: roll.between(20, 1200) });
  const label = `${name}.first`;
  const helper = { name: label, steps: [[charge(`${label}.1`)], []] };
  const first: Call = ordinal % 3 ? charge(label) : { tool: 'helper', label, ms: 0, helper };
  const middle = planScript(roll, name, 1, 0).steps.slice(0, -1);
  if (!isCancelled) {
    middle.at(-1)?.push({ tool: 'audit', label: `${name}.audit`, ms: roll.between(20, 3000) });
    return { name, kind, steps: [[first], ...middle, []], undo: { by } };
  }
  const last = (['linger', 'stall'] as const).map((tool) => ({ tool, label: `${name}.${tool}`, ms: 1 }));
  const early = ordinal % 3 ? [roll.pick(callsIn({ name, steps: middle })).label] : [];
  const cancelAt = [...early, `${name}.stall`];
  return { name, kind, steps: [[first], ...middle, last, []], undo: { by, cancelAt } };
}

/** Adds each way to decide a quorum in turn, since chance alone may leave one out. */
function addQuorum({ name, steps }: Script, ordinal: number): void {
  const call = { tool: 'transfer', label: `${name}.quorum`, ms: 100, verdict: 'approve' } as const;
  if (ordinal % 3 === 0) steps[0]?.push({ ...call, isEdited: true });
  else steps[0]?.push(ordinal % 3 === 1 ? { ...call, tool: 'wire' } : { ...call, verdict: 'deny' });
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
    const planned = { tool, label, ms: roll.between(20, 1200) };
    if (tool === 'transfer' && roll.chance(0.25)) return { ...planned, tool: 'wire', verdict: 'approve' };
    if (tool === 'transfer' && roll.chance(0.35)) return { ...planned, verdict: 'approve', isEdited: true };
    if (tool !== 'refund' && tool !== 'transfer') return planned;
    return { ...planned, verdict: roll.pick(['approve', 'deny', 'race'] as const) };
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

export function tenantsIn(jobs: Job[]): Tenant[] {
  return [...new Map(jobs.flatMap(({ tenant }) => (tenant ? [[tenant.name, tenant]] : []))).values()];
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
