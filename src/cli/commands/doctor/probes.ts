/**
 * The small requests that show what a model can do. They let an error from `send` through, for the caller to
 * explain.
 */

import { outputInArgs, outputInJson, withOutputForm } from '../../../activities/model/output-form.js';
import { type OutputMode, planOutput } from '../../../agent/define/output.js';
import { defineTool } from '../../../agent/define/tool.js';
import { callsOf, type Message, resultFor, textOf, userMessage } from '../../../agent/types/messages.js';
import type { Model, ModelReply, ModelRequest, ModelSettings } from '../../../agent/types/model.js';
import type { CheckResult } from './finding.js';

/** `pieces` counts the parts in which the reply's text arrived. */
export type SendRequest = (request: ModelRequest) => Promise<ModelReply & { pieces: number }>;

export interface ProbeTarget {
  model: Model;
  settings: ModelSettings;
  send: SendRequest;
}

/** The answers take a few dozen tokens. The rest is room for a model that reasons first. */
export const PROBE_TOKENS = 2048;

function requestOf(prompt: string, settings: ModelSettings): ModelRequest {
  return { messages: [userMessage([prompt])], tools: [], toolChoice: 'auto', settings };
}

export async function probeText({ settings, send }: ProbeTarget): Promise<CheckResult> {
  const reply = await send(requestOf('Count from 1 to 20, with commas between the numbers.', settings));
  if (!textOf(reply.parts).trim()) return describeModelMistake(reply, 'wrote no text');
  if (settings.stream === false) return { status: 'pass', message: 'The model answered.' };
  if (reply.pieces > 1) return { status: 'pass', message: `The reply arrived in ${reply.pieces} pieces.` };
  return {
    status: 'warn',
    message: 'The reply arrived in one piece. Runs work, but the server or a proxy may not stream.',
  };
}

const LOCKER_CODE = '7391';
const { runtime: lockerTool } = defineTool({
  name: 'get_locker_code',
  description: 'Gives the code that opens a locker.',
  input: {
    type: 'object',
    properties: { locker: { type: 'integer', description: 'The number of the locker.' } },
    required: ['locker'],
    additionalProperties: false,
  },
  external: true,
});

export async function probeToolCall({ model, settings, send }: ProbeTarget): Promise<CheckResult> {
  const prompt = 'Call get_locker_code for locker 12, and then tell me the code.';
  const request = { ...requestOf(prompt, settings), tools: [lockerTool.spec] };
  const first = await send(request);
  // As in a run, the calls get ids of our own, since a provider's may be missing or repeated.
  const parts = first.parts.map((part, index) =>
    part.type === 'tool-call'
      ? { ...part, id: `call_doctor${index}`, ...(part.id && { providerId: part.id }) }
      : part,
  );
  const calls = callsOf(parts);
  const [call] = calls;
  const fix = 'Choose a model that can call tools, or turn on tool calling in its server.';
  if (call?.name !== lockerTool.spec.name) return describeModelMistake(first, 'did not call the tool', fix);
  if (call.malformedArgs !== undefined || !(await lockerTool.checkArgs(call.args)).ok)
    return describeModelMistake(first, 'called the tool with arguments that do not fit its schema', fix);

  const exchange: Message[] = [
    { role: 'assistant', parts, provider: model.provider, model: first.model ?? model.name },
    ...calls.map((each) => resultFor(each, 'success', `The code is ${LOCKER_CODE}.`)),
  ];
  const second = await send({ ...request, messages: [...request.messages, ...exchange] });
  return textOf(second.parts).replace(/\D/g, '').includes(LOCKER_CODE)
    ? { status: 'pass', message: 'The model called the tool, and used its result.' }
    : describeModelMistake(second, 'called the tool, and then did not use its result', fix);
}

// The prompt does not hint at these values, so a model writes them only if it is shown the schema or constrained by
// it.
const PARCEL_SCHEMA = {
  type: 'object',
  properties: { status: { type: 'string', enum: ['zq-late', 'zq-on-time'] }, urgent: { type: 'boolean' } },
  required: ['status', 'urgent'],
  additionalProperties: false,
};

function outputRequest({ model, settings }: ProbeTarget, wanted: OutputMode) {
  const plan = planOutput([PARCEL_SCHEMA], wanted, 'The doctor');
  return {
    plan,
    ...withOutputForm(plan, model, requestOf('Classify this ticket: my parcel is late.', settings)),
  };
}

/** Returns the mode in which a run would ask this model for output, if its agent asks for the mode `wanted`. */
export function modeFor(target: ProbeTarget, wanted: OutputMode): OutputMode {
  return outputRequest(target, wanted).mode;
}

export async function probeOutput(target: ProbeTarget, wanted: OutputMode): Promise<CheckResult> {
  const { plan, mode, request } = outputRequest(target, wanted);
  const reply = await target.send(request);
  const fix = 'Choose another outputMode, or another model.';
  const [tool] = plan.tools;
  const call = callsOf(reply.parts).find(({ name }) => name === tool?.spec.name);
  if (mode === 'tool' && !call) return describeModelMistake(reply, 'did not call the output tool', fix);
  const offered = tool && call ? outputInArgs(tool, call.args) : outputInJson(plan, textOf(reply.parts));
  if ('member' in offered && (await offered.member.check(offered.value)).ok)
    return { status: 'pass', message: 'The output fits the schema.' };
  const unenforced = mode === 'native' ? ', so the server does not enforce it' : '';
  return describeModelMistake(reply, `gave an output that does not fit the schema${unenforced}`, fix);
}

/** Describes a request that the server accepted, and in which the model did not do what was asked. */
function describeModelMistake(
  { finishReason, parts }: ModelReply,
  what: string,
  fix = 'Choose another model.',
): CheckResult {
  const accepted = 'The server accepted the request, but';
  if (finishReason === 'length' && !textOf(parts).trim() && callsOf(parts).length === 0) {
    const message = `${accepted} the model reached its limit of tokens before it answered, so the result is not known. Give it a high maxTokens, or less thinking.`;
    return { status: 'warn', message };
  }
  if (finishReason === 'content_filter')
    return {
      status: 'fail',
      message: `${accepted} a content filter stopped the reply. Check the filter's settings.`,
    };
  return { status: 'fail', message: `${accepted} the model ${what}. ${fix}` };
}
