import type { Instructions } from '../agent/agent.js';
import { PerdureError } from '../agent/errors.js';
import { type Message, userMessage } from '../agent/messages.js';
import { type ModelRequest, mergeSettings } from '../agent/model.js';
import { repairTranscript } from '../agent/repair.js';
import type { Listing } from '../agent/tool.js';
import { takeInHistory, takeInPrompt } from '../files/intake.js';
import { appendResults } from '../store/results.js';
import { closeWaits } from '../store/waits.js';
import { keys, readWork, writeWork } from '../store/work.js';
import type { StepInput } from '../workflows/activity-types.js';
import { callUser } from './blame.js';
import type { Scope } from './scope.js';

/** Adds to the transcript, once, what this step's request answers: the prompt, or the last step's results. */
export async function extendTranscript(
  scope: Scope,
  { step, head, unused }: StepInput,
): Promise<string | null> {
  const { host, run } = scope;
  // The opening is made once, since it may call users' code and download files.
  const opened =
    head === null && (await host.store.read((db) => readWork(db, run.id, keys.reply(step)))).progress.base;
  if (opened) return opened;
  const opening = head === null ? await openingMessages(scope) : [];
  return host.store.writeRun(
    run.id,
    async (writer) => {
      const { db, run, content } = writer;
      const work = await readWork(db, run.id, keys.reply(step));
      if (work.progress.base !== undefined || work.result) return work.progress.base ?? null;
      writer.checkAlive();
      const base = await content.append(db, await appendResults(writer, step - 1, head, unused), opening);
      await writeWork(db, run.id, keys.reply(step), { ...work, progress: { base } });
      await closeWaits(writer);
      Object.assign(run, { step, head: base });
      return base;
    },
    { durable: false },
  );
}

async function openingMessages(scope: Scope): Promise<Message[]> {
  const { history = [], prompt } = scope.request;
  const system =
    history.length === 0 ? await render(scope, scope.agent.system, 'The system prompt') : undefined;
  const items = await takeInPrompt(prompt ?? [], scope.host.downloads, scope.ctx.signal);
  return [
    ...(system ? [{ role: 'system' as const, text: system }] : []),
    ...takeInHistory(history),
    ...(prompt?.length ? [userMessage(items)] : []),
  ];
}

/** The request as it is for any model, with nothing yet about the output. */
export async function buildRequest(
  scope: Scope,
  head: string | null,
  { tools, instructions }: Listing,
): Promise<ModelRequest> {
  const { host, agent, request } = scope;
  // Static instructions go first, so that the longest possible prefix stays in the provider's cache.
  const sources = [
    ...agent.instructions.filter((source) => typeof source === 'string'),
    request.instructions,
    ...instructions,
    ...agent.instructions.filter((source) => typeof source === 'function'),
  ];
  const texts = await Promise.all(
    sources.map((source) => render(scope, source, 'The instructions function')),
  );
  const transcript = await host.store.read((db) => host.store.content.transcript(db, head));
  return {
    instructions: texts.filter((text) => text?.trim()).join('\n\n') || undefined,
    messages: repairTranscript(transcript),
    tools: tools.filter(({ hidden }) => !hidden).map(({ runtime }) => runtime.spec),
    toolChoice: 'auto',
    ...(agent.providerTools.length > 0 && { providerTools: agent.providerTools }),
    settings: mergeSettings(agent.settings, request.settings),
  };
}

async function render(
  { ctx }: Scope,
  source: Instructions | undefined,
  what: string,
): Promise<string | undefined> {
  const text: unknown =
    typeof source === 'function' ? await callUser(what, ctx.signal, () => source(ctx)) : source;
  if (text == null || typeof text === 'string') return text ?? undefined;
  throw new PerdureError(
    'hook_failed',
    `${what} must return a string, but returned a value of type ${typeof text}.`,
  );
}
