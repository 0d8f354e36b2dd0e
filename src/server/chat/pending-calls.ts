/** Which calls of a turn are held by waits, and which can still move without a person. */
import type { Wait } from '../../agent/types/waits.js';
import type { Client, RunStatus, Step } from '../../client/types.js';

type StepCall = Step['calls'][number];

export interface OpenWait {
  wait: Wait;
  /** The thread's own call that it is about. A sub-agent's wait has none, and neither has a limit's. */
  callId?: string;
}

export interface PendingCalls {
  held: OpenWait[];
  /** The ids of the calls that have neither a result nor a wait, those of waiting sub-agents too. */
  loose: string[];
}

export async function findPendingCalls(
  client: Client,
  { id, step, waits }: RunStatus,
): Promise<PendingCalls> {
  const unfinished = (await callsAt(client, id, step)).filter(({ result }) => !result);
  const held = waits.map((wait) => ({ wait, callId: wait.runId === id ? wait.callId : undefined }));
  const loose: string[] = [];
  for (const call of unfinished.filter((call) => !held.some(({ callId }) => callId === call.id))) {
    const below = call.subAgentRun === undefined ? undefined : await statusOf(client, call.subAgentRun);
    loose.push(...(below?.waits.length ? (await findPendingCalls(client, below)).loose : [call.id]));
  }
  return { held, loose };
}

export async function callsAt(client: Client, runId: string, step: number): Promise<StepCall[]> {
  return step < 1 ? [] : ((await client.run(runId).steps({ after: step - 1, limit: 1 }))[0]?.calls ?? []);
}

/** A call names its sub-agent's run a moment before that exists. */
function statusOf(client: Client, id: string): Promise<RunStatus | undefined> {
  return client
    .run(id)
    .status()
    .catch((error) => (error?.code === 'unknown_run' ? undefined : Promise.reject(error)));
}
