import type { AgentRuntime } from '../agent/agent.js';
import type { RunContext } from '../agent/context.js';
import { PerdureError } from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import type { Message } from '../agent/messages.js';
import { parseMetadata, type RunRequest } from '../agent/shapes.js';
import { toUsage } from '../agent/usage.js';
import { encodeValue } from '../agent/values.js';
import { setMetadata } from '../store/metadata.js';
import type { RunWriter } from '../store/run-writer.js';
import { type RunRecord, readRun, speakerAt } from '../store/runs.js';
import type { Store } from '../store/store.js';
import { keys, readWork, writeWork } from '../store/work.js';
import { callUser } from './blame.js';
import { handled } from './hooks.js';
import type { Host } from './host.js';
import { type Keeping, keeping } from './keeping.js';
import { sideRequests } from './side-request.js';

/** One attempt's view of one step of a run. */
export interface Scope {
  host: Host;
  run: RunRecord;
  agent: AgentRuntime;
  request: RunRequest;
  ctx: RunContext;
  /** Gathered here, and logged with the step's next write. */
  warnings: string[];
  /** What the step's request was made from, once it has been. */
  transcript?: readonly Message[];
  keeping: Keeping;
}

export function requestOf(host: Host, run: RunRecord): Promise<RunRequest> {
  return host.store.read((db) => host.store.content.get<RunRequest>(db, run.request));
}

/**
 * Makes the run's context and deps afresh, with the code that this worker has.
 *
 * @param part Which part of the step this is: the model's, a call's by its index, a hook's, or the run's end.
 * @param agentName The one that answers at this step, when left out.
 */
export async function enterScope(
  host: Host,
  run: RunRecord,
  step: number,
  part: 'model' | 'end' | `wait/${string}` | number,
  signal: AbortSignal,
  agentName = speakerAt(run, step),
): Promise<Scope> {
  const { store } = host;
  const agent = host.agent(agentName);
  const request = await requestOf(host, run);
  const context = await callUser('The context schema', signal, () => parseContext(agent, request));
  const deps = await callUser('The deps function', signal, () => agent.makeDeps(context));
  const consult = sideRequests(() => scope, part);
  const keep = keeping(store, run, agent.name, step, part);
  const ctx: RunContext = {
    ...{ runId: run.id, agent: agent.name, step, context, deps, signal },
    messages: () => store.read(async (db) => store.content.transcript(db, (await readRun(db, run.id)).head)),
    usage: () => store.read(async (db) => toUsage((await readRun(db, run.id)).usage)),
    state: stateOf(store, run.id, step),
    async setMetadata(given, { on = 'step' } = {}) {
      const metadata = parseMetadata(given);
      await store.writeRun(run.id, ({ db }) => setMetadata(db, run, on === 'run' ? 0 : step, metadata));
    },
    ...keep(),
    requestModel: (side) => handled(consult(side)),
  };
  const scope: Scope = { host, run, agent, request, ctx, warnings: [], keeping: keep };
  return scope;
}

export async function parseContext(agent: AgentRuntime, request: RunRequest): Promise<unknown> {
  const given = structuredClone(request.context);
  if (!agent.checkContext) return given;
  const checked = await agent.checkContext(given);
  if (checked.ok) return checked.value;
  throw new PerdureError(
    'invalid_input',
    `The context does not fit agent "${agent.name}": ${checked.problem}`,
  );
}

function stateOf(store: Store, runId: string, step: number): RunContext['state'] {
  return {
    get: <T extends Json>(key: string) =>
      store.read(async (db) => {
        const { blob } = (await readWork(db, runId, keys.state(key))).progress;
        return blob === undefined
          ? undefined
          : structuredClone((await store.content.get<{ value: T }>(db, blob)).value);
      }),
    async set(key, given) {
      const value = encodeValue(given, `The state "${key}"`);
      const change = async ({ db, content, ended }: RunWriter) => {
        if (ended) return;
        const work = { attempts: 1, progress: { blob: await content.put(db, { value }) } };
        await writeWork(db, runId, keys.state(key), work);
        await writeWork(db, runId, keys.stateAt(step, key), work);
      };
      await store.writeRun(runId, change, { step });
    },
  };
}
