/** Reads what a remote agent has said. */
import type { Message, Part, Task } from '@a2a-js/sdk';
import { z } from 'zod';
import { canonicalJson, type JsonSchema } from '../../agent/types/json.js';
import { file } from '../../files/file.js';

/** A wait, as Perdure's own server shows one. */
const waitPart = z.object({
  wait: z.object({
    id: z.string().max(200),
    kind: z.string(),
    tool: z.string().optional(),
    args: z.unknown().optional(),
    reason: z.string().optional(),
    question: z.string().optional(),
    idempotencyKey: z.string().optional(),
    schema: z.record(z.string(), z.unknown()).optional(),
  }),
});

/** What a task that needs input wants. */
export interface Request {
  /** Tells it from the task's other requests. */
  key: string;
  words: string;
  /** Set when it is a wait of Perdure's. */
  wait?: { id: string; takes: 'approval' | JsonSchema };
}

export function requestOf({ status }: Task): Request {
  const parts = status?.message?.parts ?? [];
  const wait = parts.map(({ content }) => waitPart.safeParse(content?.value).data?.wait).find(Boolean);
  if (!wait) {
    const words = wordsIn(parts) || 'It needs more input.';
    return { key: canonicalJson([status?.message?.messageId, status?.timestamp, words]), words };
  }
  const { id, kind, tool, args = {}, reason, question, idempotencyKey, schema = {} } = wait;
  const call = `its call to ${tool} with ${canonicalJson(args)}`;
  const asked = new Map([
    ['approval', `Do you approve ${call}?`],
    ['budget', 'May it go beyond its limit?'],
    ['outcome', `What became of ${call}, which was cut off? Its idempotency key is ${idempotencyKey}.`],
    ['result', `What is the result of ${call}?`],
  ]).get(kind);
  const takes = kind === 'approval' || kind === 'budget' ? 'approval' : schema;
  return { key: id, words: [asked ?? question, reason].filter(Boolean).join(' '), wait: { id, takes } };
}

/** Its text or, if it has none, its data. */
export function wordsIn(parts: readonly Part[] = []): string {
  const of = (kind: string) =>
    parts.flatMap(({ content }) => (content?.$case === kind ? [content.value] : []));
  const texts = of('text');
  return (texts.length ? texts : of('data').map(canonicalJson)).join('\n');
}

/** A task's artifacts or, if it has none, its last words. One value stands alone, and several make a list. */
export function resultOf(reply: Task | Message): unknown {
  const groups =
    'parts' in reply ? [reply] : reply.artifacts.length ? reply.artifacts : [reply.status?.message];
  const values = groups.flatMap((group) => valuesOf(group?.parts ?? []));
  return values.length > 1 ? values : (values[0] ?? null);
}

/** Text that was streamed comes in many parts, which belong together. */
function valuesOf(parts: readonly Part[]): unknown[] {
  const values: unknown[] = [];
  for (const [at, { content, filename, mediaType }] of parts.entries()) {
    const labels = {
      name: filename || undefined,
      mediaType: mediaType.includes('/') ? mediaType : undefined,
    };
    if (content?.$case === 'text' && parts[at - 1]?.content?.$case === 'text')
      values.push(`${values.pop()}${content.value}`);
    else if (content?.$case === 'raw') values.push(file({ data: content.value, ...labels }));
    else if (content?.$case === 'url') values.push({ url: content.value, ...labels });
    else if (content) values.push(content.value);
  }
  return values;
}
