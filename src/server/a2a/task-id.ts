/** A task's id holds all that is needed to find it again, which is why no server has to remember one. */
import { z } from 'zod';

export interface TaskRef {
  runId: string;
  contextId: string;
  /** Of the message that began it. */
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
