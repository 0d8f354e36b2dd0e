import { type Failure, PerdureError, toFailure } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import type { Ending, LoopState } from '../agent/loop/protocol.js';
import { millisIn } from '../agent/policy.js';
import { parseShape, requestShape } from '../agent/shapes.js';
import { clip } from '../agent/text.js';
import { toUsage } from '../agent/usage.js';
import { encodeValue, REQUEST_DEPTH } from '../agent/values.js';
import { endRun } from '../store/ending.js';
import type { RunWriter } from '../store/run-writer.js';
import { createRun, type RunEnding, readEnding, readRun } from '../store/runs.js';
import type { Db } from '../store/tables.js';
import { keys, readWork } from '../store/work.js';
import type { Closed, Opened } from '../workflows/activity-types.js';
import { INLINE_BYTES } from '../workflows/definitions.js';
import { callUser } from './blame.js';
import { withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { differences, stepPolicy } from './policies.js';
import { endHooks } from './run-hooks.js';
import { parseContext } from './scope.js';

const CONTEXT_TIMEOUT_MS = 20_000;

/** Records a run and vets its request. For an id that has run to its end before, returns that end. */
export async function openRun(
  host: Host,
  runId: string,
  input: { request?: unknown; ref?: string },
): Promise<Opened> {
  const { store } = host;
  const { ref } = input;
  const given = ref === undefined ? input.request : await store.read((db) => store.content.get(db, ref));
  const request = encodeValue(given, "The run's input", { maxDepth: REQUEST_DEPTH });
  const name =
    isObject(request) && typeof request.agent === 'string'
      ? clip(request.agent.replace(/[^\w-]/g, '?'), 64)
      : '?';
  const run = await store.write((db) => createRun(db, runId, name, request));
  const identity = { store: store.id, digest: run.digest };
  if (run.endedAt) return { ...identity, closed: await store.writeRun(runId, summarize) };
  try {
    return { ...identity, state: await firstState(host, request, run.startedAt) };
  } catch (error) {
    return { ...identity, closed: await closeRun(host, runId, { failure: toFailure(error) }) };
  }
}

async function firstState(host: Host, given: unknown, startedAt: string): Promise<LoopState> {
  const request = parseShape(requestShape, given, "The run's input", 'invalid_input');
  const agent = host.agent(request.agent);
  const policy = differences(stepPolicy(host, agent, request), 'model');
  const timedOut = () =>
    new PerdureError('hook_failed', 'The context schema did not finish checking in time.');
  await withDeadline(new AbortController().signal, CONTEXT_TIMEOUT_MS, timedOut, (signal) =>
    callUser('The context schema', signal, () => parseContext(agent, request)),
  );
  const limits = { ...agent.limits, ...request.limits };
  const deadline = limits.elapsed ? Date.parse(startedAt) + Math.ceil(millisIn(limits.elapsed)) : undefined;
  return { step: 1, head: null, limits, deadline, usage: {}, corrections: [], policy };
}

export async function closeRun(
  host: Host,
  runId: string,
  end: Ending | { failure: Failure },
): Promise<Closed> {
  const { store } = host;
  const [run, ending] = await store.read(
    async (db) =>
      [
        await readRun(db, runId),
        'failure' in end ? { failure: end.failure } : await outputAt(db, runId, end),
      ] as const,
  );
  const warnings = await endHooks(host, run, ending);
  const closed = await store.writeRun(runId, async (writer) => {
    await writer.warn(run.step, warnings);
    await endRun(writer, ending, 'unused' in end ? end.unused : undefined);
    return summarize(writer);
  });
  await host.flushEvents(run);
  return closed;
}

async function outputAt(db: Db, runId: string, { output: { step, index } }: Ending): Promise<RunEnding> {
  const { result } =
    index === undefined
      ? await readWork(db, runId, keys.verdict(step))
      : await readWork(db, runId, keys.call({ step, index }));
  if (result && 'output' in result && result.output !== undefined) return { output: result.output };
  return {
    failure: {
      code: 'internal',
      message: 'The store lacks the output. Was it restored from an older backup?',
    },
  };
}

async function summarize({ db, run, content }: RunWriter): Promise<Closed> {
  const ending = await readEnding(db, run.id);
  const closed = { step: run.step, usage: toUsage(run.usage) };
  if (!ending || ending.failure) return { ...closed, failure: ending?.failure };
  const { output } = ending;
  if (Buffer.byteLength(JSON.stringify(output)) <= INLINE_BYTES) return { output, ...closed };
  return { outputRef: await content.put(db, { output }), ...closed };
}
