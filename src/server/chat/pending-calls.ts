/** Finds which calls of a turn are blocked by waits, and which can still make progress without a person. */
import type { Wait } from '../../agent/types/waits.js';
import type { Client, RunStatus, Step } from '../../client/types.js';

type StepCall = Step['calls'][number];

export interface OpenWait {
  wait: Wait;
  /** The id of the thread's own call that the wait is about. A sub-agent's wait and a budget wait have none. */
  callId?: string;
}

export interface PendingCalls {
  openWaits: OpenWait[];
  /** The ids of the calls that have neither a result nor a wait, including the calls of waiting sub-agents. */
  unblockedCallIds: string[];
}

export async function findPendingCalls(
  client: Client,
  { id, step, waits }: RunStatus,
): Promise<PendingCalls> {
  const unfinished = (await callsAt(client, id, step)).filter(({ result }) => !result);
  const openWaits = waits.map((wait) => ({ wait, callId: wait.runId === id ? wait.callId : undefined }));
  const unblockedCallIds: string[] = [];
  for (const call of unfinished.filter((call) => !openWaits.some(({ callId }) => callId === call.id))) {
    const child = call.subAgentRun === undefined ? undefined : await statusOf(client, call.subAgentRun);
    unblockedCallIds.push(
      ...(child?.waits.length ? (await findPendingCalls(client, child)).unblockedCallIds : [call.id]),
    );
  }
  return { openWaits, unblockedCallIds };
}

export async function callsAt(client: Client, runId: string, step: number): Promise<StepCall[]> {
  return step < 1 ? [] : ((await client.run(runId).steps({ after: step - 1, limit: 1 }))[0]?.calls ?? []);
}

/**
 * Returns undefined for an unknown run, because a call names its sub-agent's run a moment before that run
 * exists.
 */
function statusOf(client: Client, id: string): Promise<RunStatus | undefined> {
  return client
    .run(id)
    .status()
    .catch((error) => (error?.code === 'unknown_run' ? undefined : Promise.reject(error)));
}
