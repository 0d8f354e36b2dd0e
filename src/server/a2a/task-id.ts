/** A task's id encodes everything that is needed to find the task again, so no server has to remember it. */
import { z } from 'zod';

export interface TaskRef {
  runId: string;
  contextId: string;
  /** The id of the message that started the task. */
  messageId: string;
}

const namesSchema = z.tuple([z.string(), z.string()]);

export function toTaskId({ runId, contextId, messageId }: TaskRef): string {
  return `${runId}.${Buffer.from(JSON.stringify([contextId, messageId])).toString('base64url')}`;
}

export function fromTaskId(id: string): TaskRef | undefined {
  const [, runId, names = ''] = /^([\w-]{1,64}~[\da-f]{32})\.([\w-]+)$/.exec(id) ?? [];
  try {
    const [contextId, messageId] = namesSchema.parse(JSON.parse(Buffer.from(names, 'base64url').toString()));
    return runId ? { runId, contextId, messageId } : undefined;
  } catch {
    return undefined;
  }
}
