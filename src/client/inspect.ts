import { setLabels } from '../activities/budgets/cover-run.js';
import type { Metadata } from '../agent/define/run-settings.js';
import { parseMetadata } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { isAboutWaits } from '../agent/types/events.js';
import type { AssistantMessage, Message } from '../agent/types/messages.js';
import { anyValue, countOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { readModelRequest } from '../store/content/model-requests.js';
import { readMetadata } from '../store/records/metadata.js';
import { replies } from '../store/records/replies.js';
import { lastOwnStep, type RunRecord } from '../store/records/runs.js';
import { baseOf, readStep, sideReplies } from '../store/records/steps.js';
import { listWaits } from '../store/records/waits.js';
import { followEvents } from './follow.js';
import { pageLimitOption } from './listings.js';
import type { RunLookup } from './run-lookup.js';
import type { AuditEntry, ModelCall, Run, Step } from './types.js';

type MessagesOptions = NonNullable<Parameters<Run['messages']>[0]>;
const messagesOptionsSchema = optionsSchema<MessagesOptions>({ limit: pageLimitOption, after: countOption });

export async function pageOfMessages(
  lookup: RunLookup,
  runId: string,
  options: MessagesOptions = {},
): Promise<Message[]> {
  parseOrThrow(messagesOptionsSchema, options, 'messages');
  const { limit = Number.POSITIVE_INFINITY, after = 0 } = options;
  const { content } = lookup.store;
  const head = (await lookup.locate(runId)).record?.head ?? null;
  const isWhole = options.limit === undefined && after === 0;
  return structuredClone(
    await lookup.store.read((db) =>
      isWhole ? content.transcript(db, head) : content.transcriptSlice(db, head, after, after + limit),
    ),
  );
}

type StepsOptions = NonNullable<Parameters<Run['steps']>[0]>;
const stepsOptionsSchema = optionsSchema<StepsOptions>({
  limit: pageLimitOption,
  after: countOption,
  metadata: anyValue,
});

export async function pageOfSteps(
  lookup: RunLookup,
  runId: string,
  options: StepsOptions = {},
): Promise<Step[]> {
  parseOrThrow(stepsOptionsSchema, options, 'steps');
  const { limit = 50, after = 0 } = options;
  const wanted = Object.entries(parseMetadata(options.metadata ?? {}));
  const { store } = lookup;
  const { record } = await lookup.locate(runId);
  const steps: Step[] = [];
  for (let step = after + 1; record && step <= record.step && steps.length < limit; step++) {
    const metadata = await store.read((db) => readMetadata(db, record, step));
    if (wanted.some(([name, value]) => metadata?.[name] !== value)) continue;
    const {
      reply,
      agent = record.agent,
      calls,
    } = await store.read((db) => readStep(db, store.content, runId, step));
    steps.push({
      step,
      agent,
      ...(step < (record.attributes.fork?.from ?? 0) && { inherited: true }),
      ...(reply && !record.attributes.flow && step <= lastOwnStep(record) && { reply }),
      calls: calls.map(({ call: { id, name, args }, result, progress: { child } }) => ({
        id,
        tool: name,
        args,
        ...(result && { result }),
        ...(child && { subAgentRun: child.id }),
      })),
      ...(metadata && { metadata }),
    });
  }
  return structuredClone(steps);
}

function checkStep({ id, step: last }: RunRecord, step: number): void {
  if (Number.isInteger(step) && step >= 1 && step <= last) return;
  throw new PerdureError('invalid_input', `Run "${id}" has no step ${step}. Its last is step ${last}.`);
}

export async function modelCallsAt(lookup: RunLookup, runId: string, step: number): Promise<ModelCall[]> {
  checkStep((await lookup.locateRecorded(runId)).record, step);
  const { content } = lookup.store;
  const calls = await lookup.store.read(async (db) => {
    const calls: ModelCall[] = [];
    const { result, progress } = await replies.read(db, runId, step);
    const sent = result ? result.sent : progress.attempt?.sent;
    if (sent) {
      const request = await readModelRequest(db, content, sent, (await baseOf(db, runId, step)) ?? null);
      const reply = result && ((await content.lastMessage(db, result.head)) as AssistantMessage);
      calls.push({ purpose: 'step', request, ...(reply && { reply }) });
    }
    for (const { sent, text, model: label, finishReason } of await sideReplies(db, runId, step)) {
      if (!sent) continue;
      const [, provider, model] = /^(.*?):(.*)$/s.exec(label) ?? [];
      const reply: AssistantMessage = {
        role: 'assistant',
        parts: [{ type: 'text', text }],
        provider,
        model,
        finishReason,
      };
      calls.push({ purpose: 'side', request: await readModelRequest(db, content, sent, null), reply });
    }
    return calls;
  });
  return structuredClone(calls);
}

type SetMetadataOptions = NonNullable<Parameters<Run['setMetadata']>[1]>;
const setMetadataOptionsSchema = optionsSchema<SetMetadataOptions>({ step: anyValue });

export async function setRunMetadata(
  lookup: RunLookup,
  runId: string,
  given: Metadata,
  options: SetMetadataOptions = {},
): Promise<void> {
  parseOrThrow(setMetadataOptionsSchema, options, 'setMetadata');
  const metadata = parseMetadata(given);
  const { record } = await lookup.locateRecorded(runId);
  if (options.step !== undefined) checkStep(record, options.step);
  await lookup.store.writeRun(runId, (writer) =>
    setLabels(lookup.store, writer, options.step ?? 0, metadata),
  );
}

export async function auditTrail(lookup: RunLookup, runId: string): Promise<AuditEntry[]> {
  const { record } = await lookup.locate(runId);
  if (!record) return [];
  const entries: AuditEntry[] = [];
  for await (const event of followEvents(lookup, runId, { follow: false })) {
    if (isAboutWaits(event)) entries.push(event as AuditEntry);
  }
  const waits = await lookup.store.read((db) => listWaits(db, { under: record, all: true }));
  const byId = new Map(waits.map((wait) => [wait.id, wait]));
  return entries.map((entry) =>
    entry.type === 'wait-opened' ? entry : { ...entry, wait: byId.get(entry.waitId ?? '') },
  );
}
