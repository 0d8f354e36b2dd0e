import { type Instructions, listOf } from '../../agent/define/agent.js';
import type { ToolListing } from '../../agent/define/tool.js';
import { PerdureError } from '../../agent/types/errors.js';
import { type Message, userMessage } from '../../agent/types/messages.js';
import { type ModelRequest, mergeSettings } from '../../agent/types/model.js';
import { repairTranscript } from '../../agent/types/repair-transcript.js';
import { decodeHistoryFiles, resolvePromptFiles } from '../../files/resolve-files.js';
import type { StepContext } from '../context/step-context.js';
import { callUserCode } from '../user-code/errors.js';

/** The messages that a transcript begins with: the system prompt or the given history, and then the prompt. */
export async function openingMessages(stepContext: StepContext): Promise<Message[]> {
  const { history = [], conversation } = stepContext.request;
  // A conversation's prompt is its first message, which the step reads from the inbox.
  const prompt = conversation ? undefined : stepContext.request.prompt;
  const system =
    history.length === 0
      ? await render(stepContext, stepContext.agent.system, 'The system prompt')
      : undefined;
  const items = await resolvePromptFiles(prompt ?? [], stepContext.worker.downloads, stepContext.ctx.signal);
  return [
    ...(system ? [{ role: 'system' as const, text: system }] : []),
    ...decodeHistoryFiles(history),
    ...(prompt?.length ? [userMessage(items)] : []),
  ];
}

/** Builds the request that all candidate models share. `withOutputForm` later adds how each is asked for the output. */
export async function buildRequest(
  stepContext: StepContext,
  head: string | null,
  { tools, instructions }: ToolListing,
): Promise<ModelRequest> {
  const { worker, agent, request } = stepContext;
  // A fork may replace the instructions of the agent that it was forked at. Capabilities keep their instructions.
  const replacement =
    agent.name === (stepContext.run.attributes.forkedAgent ?? stepContext.run.agent)
      ? request.fork?.instructions
      : undefined;
  const agentInstructions =
    replacement === undefined
      ? agent.instructions
      : [replacement, ...agent.capabilities.flatMap((capability) => listOf(capability.instructions))];
  // Static instructions go first, so that the longest possible prefix stays in the provider's cache.
  const sources = [
    ...agentInstructions.filter((source) => typeof source === 'string'),
    request.instructions,
    ...instructions,
    ...agentInstructions.filter((source) => typeof source === 'function'),
  ];
  const texts = await Promise.all(
    sources.map((source) => render(stepContext, source, 'The instructions function')),
  );
  const transcript = await worker.transcripts.load(stepContext.token, head, stepContext.ctx.signal);
  stepContext.transcript = transcript;
  return {
    instructions: texts.filter((text) => text?.trim()).join('\n\n') || undefined,
    messages: repairTranscript(transcript),
    tools: tools.filter(({ hidden }) => !hidden).map(({ runtime }) => runtime.spec),
    toolChoice: 'auto',
    ...(agent.providerTools.length > 0 && { providerTools: agent.providerTools }),
    settings: mergeSettings(agent.settings, request.settings),
  };
}

/** Returns the text of an instruction, and calls the instruction first if it is a function. */
async function render(
  { ctx }: StepContext,
  source: Instructions | undefined,
  what: string,
): Promise<string | undefined> {
  const text: unknown =
    typeof source === 'function' ? await callUserCode(what, ctx.signal, () => source(ctx)) : source;
  if (text == null || typeof text === 'string') return text ?? undefined;
  throw new PerdureError(
    'hook_failed',
    `${what} must return a string, but returned a value of type ${typeof text}.`,
  );
}
