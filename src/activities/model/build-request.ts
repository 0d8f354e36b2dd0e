import { type Instructions, listOf } from '../../agent/define/agent.js';
import type { Listing } from '../../agent/define/tool.js';
import { beforeRequest } from '../../agent/loop/limits.js';
import type { Paused, Verdict } from '../../agent/loop/protocol.js';
import { PerdureError } from '../../agent/types/errors.js';
import { type Message, userMessage } from '../../agent/types/messages.js';
import { type ModelRequest, mergeSettings } from '../../agent/types/model.js';
import { repairTranscript } from '../../agent/types/repair-transcript.js';
import { takeInHistory, takeInPrompt } from '../../files/intake.js';
import { keys, readWork, writeWork } from '../../store/records/journal.js';
import { closeWaits } from '../../store/records/waits.js';
import type { StepInput } from '../../workflows/activity-types.js';
import type { Scope } from '../context/step-context.js';
import { markRead, openLetters } from '../inbox/inbox.js';
import { pauseAtLimits } from '../run/limits.js';
import { appendResults } from '../tool/results.js';
import { callUser } from '../user-code/errors.js';

/**
 * Adds to the transcript, once, what this step's request answers: the prompt or the last step's results, and
 * the messages that have been sent to the run. Returns the new head, unless there is a reason not to ask the model.
 */
export async function extendTranscript(
  scope: Scope,
  { step, head, unused }: StepInput,
): Promise<{ base: string | null } | Paused | Verdict> {
  const { host, run, agent, request } = scope;
  const opening = head === null ? await openingMessages(scope) : [];
  const letters = await openLetters(scope);
  return host.store.writeRun(
    run.id,
    async (writer) => {
      const { db, run, content } = writer;
      const work = await readWork(db, run.id, keys.reply(step));
      if (work.progress.base !== undefined || work.result) return { base: work.progress.base ?? null };
      writer.checkAlive();
      const { standing } = run.facts;
      if (head && standing?.step === step - 1 && letters.every((letter) => 'refusal' in letter)) {
        await markRead(writer, step, letters);
        return { head, usage: run.usage, stands: standing };
      }
      // A run that was opened on store format 1 has none on record.
      run.facts.limits ??= { ...agent.limits, ...request.limits };
      const paused = await pauseAtLimits(host, writer, beforeRequest);
      if (paused) return paused;
      const answered = await appendResults(writer, step - 1, head, unused);
      const base = await content.append(db, answered, [
        ...opening,
        ...(await markRead(writer, step, letters)),
      ]);
      await writeWork(db, run.id, keys.reply(step), { ...work, progress: { base } });
      await closeWaits(writer, 'The run went on without it.');
      Object.assign(run, { step, head: base });
      return { base };
    },
    { durable: false, step },
  );
}

async function openingMessages(scope: Scope): Promise<Message[]> {
  const { history = [], conversation } = scope.request;
  // A conversation's prompt is its first message, and waits in the inbox.
  const prompt = conversation ? undefined : scope.request.prompt;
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
  const replacement =
    agent.name === (scope.run.facts.forkedAgent ?? scope.run.agent) ? request.fork?.instructions : undefined;
  const own =
    replacement === undefined
      ? agent.instructions
      : [replacement, ...agent.capabilities.flatMap((capability) => listOf(capability.instructions))];
  // Static instructions go first, so that the longest possible prefix stays in the provider's cache.
  const sources = [
    ...own.filter((source) => typeof source === 'string'),
    request.instructions,
    ...instructions,
    ...own.filter((source) => typeof source === 'function'),
  ];
  const texts = await Promise.all(
    sources.map((source) => render(scope, source, 'The instructions function')),
  );
  const transcript = await host.store.read((db) => host.store.content.transcript(db, head));
  scope.transcript = transcript;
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
