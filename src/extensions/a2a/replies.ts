/** Reads a remote agent's requests for input, and its results. */
import type { Message, Part, Task } from '@a2a-js/sdk';
import { z } from 'zod';
import { canonicalJson, type JsonSchema } from '../../agent/types/json.js';
import type { WaitKind } from '../../agent/types/waits.js';
import { file } from '../../files/file.js';

/** A wait, as Perdure's own server shows one. */
const waitPart = z.object({
  wait: z.object({
    id: z.string().max(200),
    kind: z.string(),
    tool: z.string().optional(),
    args: z.unknown().optional(),
    summary: z.string().optional(),
    reason: z.string().optional(),
    question: z.string().optional(),
    url: z.string().optional(),
    idempotencyKey: z.string().optional(),
    schema: z.record(z.string(), z.unknown()).optional(),
  }),
});

type RemoteWait = z.infer<typeof waitPart>['wait'];

const describeCall = ({ tool, args = {} }: RemoteWait) => `its call to ${tool} with ${canonicalJson(args)}`;

/** For each kind of remote wait: the question to put to a person here, and what answers it. */
const REMOTE_WAIT_KINDS: Record<
  WaitKind,
  { question(wait: RemoteWait): string | undefined; takes: 'approval' | 'value' }
> = {
  approval: { question: (wait) => `Do you approve ${describeCall(wait)}?`, takes: 'approval' },
  budget: { question: () => 'May it go beyond its limit?', takes: 'approval' },
  consent: {
    question: (wait) => `It needs a consent at ${wait.url}. Has that been given?`,
    takes: 'approval',
  },
  outcome: {
    question: (wait) =>
      `What became of ${describeCall(wait)}, which was cut off? Its idempotency key is ${wait.idempotencyKey}.`,
    takes: 'value',
  },
  result: { question: (wait) => `What is the result of ${describeCall(wait)}?`, takes: 'value' },
  question: { question: (wait) => wait.question, takes: 'value' },
};

/** What a task that needs input wants. */
export interface InputRequest {
  /** Distinguishes the request from the task's other requests. */
  key: string;
  text: string;
  /** Set when the remote agent is a Perdure server, and the request is one of its waits. */
  wait?: { id: string; takes: 'approval' | JsonSchema };
}

export function inputRequestOf({ status }: Task): InputRequest {
  const parts = status?.message?.parts ?? [];
  const wait = parts.map(({ content }) => waitPart.safeParse(content?.value).data?.wait).find(Boolean);
  if (!wait) {
    const text = textOfParts(parts) || 'It needs more input.';
    return { key: canonicalJson([status?.message?.messageId, status?.timestamp, text]), text };
  }
  const { id, kind, summary, reason, question, schema = {} } = wait;
  // A newer server may send a kind that this release does not know.
  const known = Object.hasOwn(REMOTE_WAIT_KINDS, kind) ? REMOTE_WAIT_KINDS[kind as WaitKind] : undefined;
  const text = [known ? known.question(wait) : question, summary, reason].filter(Boolean).join(' ');
  return { key: id, text, wait: { id, takes: known?.takes === 'approval' ? 'approval' : schema } };
}

/** The text of the parts or, if they have no text, their data as JSON. */
export function textOfParts(parts: readonly Part[] = []): string {
  const of = (kind: string) =>
    parts.flatMap(({ content }) => (content?.$case === kind ? [content.value] : []));
  const texts = of('text');
  return (texts.length ? texts : of('data').map(canonicalJson)).join('\n');
}

/**
 * The tool's result: the task's artifacts or, if it has none, its last message. Several values are returned as a list.
 */
export function toolResultOf(reply: Task | Message): unknown {
  const groups =
    'parts' in reply ? [reply] : reply.artifacts.length ? reply.artifacts : [reply.status?.message];
  const values = groups.flatMap((group) => valuesOf(group?.parts ?? []));
  return values.length > 1 ? values : (values[0] ?? null);
}

/** Joins adjacent text parts, because streamed text arrives in many parts. */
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
