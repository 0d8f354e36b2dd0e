import {
  type AssistantMessage,
  callsOf,
  type ToolCallPart,
  type ToolMessage,
} from '../../agent/types/messages.js';
import type { Content } from '../content/content.js';
import { lookupKeys, missingContent } from '../content/packing.js';
import type { Db } from '../tables.js';
import type { CallProgress } from './calls.js';
import { calls } from './calls.js';
import type { SideRequestRecord } from './replies.js';
import { replies, sideRequests, stepResults } from './replies.js';

/** A step as the store has it. */
export interface StoredStep {
  reply?: AssistantMessage;
  /** After a hand-off, the agent that answered. */
  agent?: string;
  calls: {
    call: ToolCallPart;
    /** The call's result. `blob` is the hash under which the result is stored. */
    result?: ToolMessage;
    blob?: string;
    /** Whether the call has a result or has failed for good. */
    over: boolean;
    progress: Partial<CallProgress>;
  }[];
}

/** Reads a step. A flow's step has no model request, but is stored as a reply that makes a single call. */
export async function readStep(db: Db, content: Content, runId: string, step: number): Promise<StoredStep> {
  const replyRecord = (await replies.read(db, runId, step)).result;
  const head = replyRecord?.head ?? (await stepResults.read(db, runId, step))?.stepResult.head;
  if (head === undefined) return { calls: [] };
  const reply = (await content.lastMessage(db, head)) as AssistantMessage;
  const stepCalls: StoredStep['calls'] = [];
  for (const [index, call] of callsOf(reply.parts).entries()) {
    const { result, progress } = await calls.read(db, runId, { step, index });
    const blob = result && 'message' in result ? result.message : undefined;
    stepCalls.push({
      call,
      blob,
      result: blob ? await content.get(db, blob) : undefined,
      over: result !== undefined,
      progress,
    });
  }
  return { reply, agent: replyRecord?.agent, calls: stepCalls };
}

/** The head of the transcript that the model was asked about at a step, if the step got that far. */
export async function baseOf(db: Db, runId: string, step: number): Promise<string | null | undefined> {
  const { result, progress } = await replies.read(db, runId, step);
  return result ? parentOf(db, result.head) : progress.base;
}

export async function parentOf(db: Db, node: string): Promise<string | null> {
  const row = await db
    .selectFrom('nodes')
    .select('parent')
    .where('hash', 'in', lookupKeys(node))
    .executeTakeFirst();
  if (!row) throw missingContent(node);
  return row.parent;
}

/** The replies to the requests that users' code made at a step, in the order in which they came. */
export async function sideReplies(db: Db, runId: string, step: number): Promise<SideRequestRecord[]> {
  const results = (await sideRequests.list(db, runId, step)).flatMap(({ value }) => value.result ?? []);
  return results.sort((a, b) => (a.offset ?? 0) - (b.offset ?? 0));
}
