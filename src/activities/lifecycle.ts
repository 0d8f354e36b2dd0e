import type { AgentRuntime } from '../agent/agent.js';
import { type Failure, PerdureError, toFailure } from '../agent/errors.js';
import type { Ending, LoopState } from '../agent/loop/protocol.js';
import { millisIn } from '../agent/policy.js';
import { parseShape, promptedShape, type RunRequest, requestShape } from '../agent/shapes.js';
import { toUsage } from '../agent/usage.js';
import { encodeValue, REQUEST_DEPTH } from '../agent/values.js';
import { recordRun } from '../store/creation.js';
import { endRun } from '../store/ending.js';
import { putHeld } from '../store/holds.js';
import { reopenRun } from '../store/retry.js';
import type { RunWriter } from '../store/run-writer.js';
import { type RunEnding, type RunRecord, readEnding, readRun, speakerAt } from '../store/runs.js';
import type { Db } from '../store/tables.js';
import { keys, readWork } from '../store/work.js';
import type { Closed, End, Opened, OpenInput } from '../workflows/activity-types.js';
import { INLINE_BYTES, priorityOf } from '../workflows/definitions.js';
import { callUser } from './blame.js';
import { limitsOf } from './budget.js';
import { withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { differences, stepPlan } from './policies.js';
import { endHooks } from './run-hooks.js';
import { parseContext } from './scope.js';

const CHECK_TIMEOUT_MS = 20_000;

/** Records a run and vets its request. For an id that has run to its end before, returns that end. */
export async function openRun(host: Host, runId: string, input: OpenInput): Promise<Opened> {
  const { store } = host;
  const { ref, retry } = input;
  const given = ref === undefined ? input.request : await store.read((db) => store.content.get(db, ref));
  const stated = encodeValue(given, "The run's input", { maxDepth: REQUEST_DEPTH });
  // A retry of a run that has been deleted meanwhile must not start it from the beginning.
  const recorded = retry ? store.read((db) => readRun(db, runId)) : recordRun(store, runId, stated);
  const { digest, request: blob, agent: name } = await recorded;
  const identity = { store: store.id, digest };
  const closed = await store.writeRun(
    runId,
    async (writer) => {
      if (retry) await reopenRun(writer, retry);
      return writer.run.endedAt ? summarize(writer) : undefined;
    },
    { durable: false },
  );
  if (closed) return { ...identity, closed };

  try {
    const request = parseShape(requestShape, stated, "The run's input", 'invalid_input');
    const agent = host.agent(name);
    await vet(agent, request);
    const run = await store.writeRun(runId, async ({ run }) => {
      Object.assign(
        run.facts,
        { limits: { ...agent.limits, ...request.limits } },
        agent.flow && { flow: true },
      );
      return run;
    });
    host.telemetry.opened(run);
    // The workflow's clock differs from this one on a test server that skips time.
    const skew = input.now === undefined ? 0 : Math.max(0, input.now - Date.now());
    const state = stateOf(host, run, request, Date.parse(run.facts.retriedAt ?? run.startedAt) + skew);
    return {
      ...identity,
      state,
      priority: priorityOf(request),
      ordered: true,
      retries: run.facts.retries ?? 0,
      conversation: run.facts.conversation,
      flow: agent.flow && { ref: blob },
    };
  } catch (error) {
    if (error instanceof PerdureError && error.code === 'store_unavailable') throw error;
    return { ...identity, closed: await closeRun(host, runId, { failure: toFailure(error) }) };
  }
}

async function vet(agent: AgentRuntime, request: RunRequest): Promise<void> {
  if (agent.flow) {
    const stray = (['prompt', 'history', 'instructions', 'settings', 'conversation'] as const).find(
      (name) => request[name],
    );
    if (stray)
      throw new PerdureError(
        'invalid_input',
        `"${agent.name}" is a flow, and takes no ${stray}. Give its input as the context.`,
      );
  } else if (!request.conversation) {
    parseShape(promptedShape, request, "The run's input", 'invalid_input');
  }
  await checkInTime('The context schema', () => parseContext(agent, request));
}

function checkInTime<T>(what: string, check: () => Promise<T>): Promise<T> {
  const timedOut = () => new PerdureError('hook_failed', `${what} did not finish checking in time.`);
  return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, (signal) =>
    callUser(what, signal, check),
  );
}

/** Where the loop is to pick a run up: at the step that it has begun, or else at the next. */
export function stateOf(host: Host, run: RunRecord, request: RunRequest, startedAt: number): LoopState {
  const step = Math.max(run.step, (run.facts.settled ?? 0) + 1);
  const agent = host.agent(speakerAt(run, step));
  const plan = agent.flow ? undefined : stepPlan(host, agent, request);
  const policy = plan && differences(plan.policy, 'model');
  const { elapsed } = limitsOf(run);
  const deadline = elapsed ? startedAt + Math.ceil(millisIn(elapsed)) : undefined;
  const { head, usage, facts } = run;
  return {
    step,
    head,
    limits: { elapsed },
    deadline,
    usage,
    corrections: [],
    policy,
    lane: plan?.lane,
    turn: facts.turn?.number,
  };
}

export async function closeRun(host: Host, runId: string, end: End): Promise<Closed> {
  const { store } = host;
  const run = await store.read((db) => readRun(db, runId));
  const ending =
    'value' in end
      ? await flowEnding(host, run, end.value)
      : await store.read((db) => endingOf(db, run, end));
  const warnings = await host.telemetry.within(run, () => endHooks(host, run, ending));
  const closed = await store.writeRun(runId, async (writer) => {
    await writer.warn(run.step, warnings);
    await endRun(writer, ending, 'unused' in end ? end.unused : undefined);
    return summarize(writer);
  });
  await host.flushEvents(run);
  return closed;
}

export async function endingOf(
  db: Db,
  run: RunRecord,
  end: Ending | { failure: Failure } | { finished: true },
): Promise<RunEnding> {
  if ('failure' in end) return { failure: end.failure };
  if ('finished' in end) {
    const { result } = await readWork(db, run.id, keys.turn(run.facts.turn?.number ?? 0));
    return { output: result && !result.failure ? result.output : null };
  }
  const { step, index } = end.output;
  const { result } =
    index === undefined
      ? await readWork(db, run.id, keys.verdict(step))
      : await readWork(db, run.id, keys.call({ step, index }));
  if (result && 'output' in result && result.output !== undefined) return { output: result.output };
  return {
    failure: {
      code: 'internal',
      message: 'The store lacks the output. Was it restored from an older backup?',
    },
  };
}

async function flowEnding(host: Host, run: RunRecord, value: unknown): Promise<RunEnding> {
  const check = host.agent(run.agent).flow?.checkOutput;
  try {
    const checked = await checkInTime(
      'The output schema',
      async () => (await check?.(value)) ?? ({ ok: true, value } as const),
    );
    if (checked.ok) return { output: encodeValue(checked.value, 'The output') };
    return {
      failure: { code: 'flow_failed', message: `The flow's output is not valid: ${checked.problem}` },
    };
  } catch (error) {
    return { failure: toFailure(error) };
  }
}

async function summarize({ db, run, content }: RunWriter): Promise<Closed> {
  const ending = await readEnding(db, run.id);
  const closed = { step: run.step, usage: toUsage(run.usage) };
  if (!ending || ending.failure) return { ...closed, failure: ending?.failure };
  const { output } = ending;
  if (Buffer.byteLength(JSON.stringify(output)) <= INLINE_BYTES) return { output, ...closed };
  return { outputRef: await putHeld(db, content, `run:${run.id}`, { output }), ...closed };
}
