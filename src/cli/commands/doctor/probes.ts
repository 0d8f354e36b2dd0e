/** The small requests that show what a model can do. An error from `ask` passes through, for the caller to explain. */
import { offeredBy, offeredInJson, withOutputForm } from '../../../activities/model/output-form.js';
import { type OutputMode, planOutput } from '../../../agent/define/output.js';
import { defineTool } from '../../../agent/define/tool.js';
import { callsOf, type Message, resultFor, textOf, userMessage } from '../../../agent/types/messages.js';
import type { Model, ModelReply, ModelRequest, ModelSettings } from '../../../agent/types/model.js';
import type { Outcome } from './finding.js';

/** `pieces` counts the parts in which the reply's text arrived. */
export type Ask = (request: ModelRequest) => Promise<ModelReply & { pieces: number }>;

export interface Probed {
  model: Model;
  settings: ModelSettings;
  ask: Ask;
}

/** The answers take a few dozen tokens. The rest is room for a model that reasons first. */
export const PROBE_TOKENS = 2048;

function requestOf(prompt: string, settings: ModelSettings): ModelRequest {
  return { messages: [userMessage([prompt])], tools: [], toolChoice: 'auto', settings };
}

export async function probeText({ settings, ask }: Probed): Promise<Outcome> {
  const reply = await ask(requestOf('Count from 1 to 20, with commas between the numbers.', settings));
  if (!textOf(reply.parts).trim()) return modelFailed(reply, 'wrote no text');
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

export async function probeToolCall({ model, settings, ask }: Probed): Promise<Outcome> {
  const prompt = 'Call get_locker_code for locker 12, and then tell me the code.';
  const request = { ...requestOf(prompt, settings), tools: [lockerTool.spec] };
  const first = await ask(request);
  // As in a run, the calls get ids of our own, since a provider's may be missing or repeated.
  const parts = first.parts.map((part, index) =>
    part.type === 'tool-call'
      ? { ...part, id: `call_doctor${index}`, ...(part.id && { providerId: part.id }) }
      : part,
  );
  const calls = callsOf(parts);
  const [call] = calls;
  const fix = 'Choose a model that can call tools, or turn on tool calling in its server.';
  if (call?.name !== lockerTool.spec.name) return modelFailed(first, 'did not call the tool', fix);
  if (call.malformedArgs !== undefined || !(await lockerTool.checkArgs(call.args)).ok)
    return modelFailed(first, 'called the tool with arguments that do not fit its schema', fix);

  const exchange: Message[] = [
    { role: 'assistant', parts, provider: model.provider, model: first.model ?? model.name },
    ...calls.map((each) => resultFor(each, 'success', `The code is ${LOCKER_CODE}.`)),
  ];
  const second = await ask({ ...request, messages: [...request.messages, ...exchange] });
  return textOf(second.parts).replace(/\D/g, '').includes(LOCKER_CODE)
    ? { status: 'pass', message: 'The model called the tool, and used its result.' }
    : modelFailed(second, 'called the tool, and then did not use its result', fix);
}

// The prompt does not hint at these values, so only a model that is given the schema, or held to it, writes them.
const PARCEL = {
  type: 'object',
  properties: { status: { type: 'string', enum: ['zq-late', 'zq-on-time'] }, urgent: { type: 'boolean' } },
  required: ['status', 'urgent'],
  additionalProperties: false,
};

function outputRequest({ model, settings }: Probed, wanted: OutputMode) {
  const plan = planOutput([PARCEL], wanted, 'The doctor');
  return {
    plan,
    ...withOutputForm(plan, model, requestOf('Classify this ticket: my parcel is late.', settings)),
  };
}

/** The mode in which a run would ask this model for the output, when its agent wants `wanted`. */
export function modeFor(probed: Probed, wanted: OutputMode): OutputMode {
  return outputRequest(probed, wanted).mode;
}

export async function probeOutput(probed: Probed, wanted: OutputMode): Promise<Outcome> {
  const { plan, mode, request } = outputRequest(probed, wanted);
  const reply = await probed.ask(request);
  const fix = 'Choose another outputMode, or another model.';
  const [tool] = plan.tools;
  const call = callsOf(reply.parts).find(({ name }) => name === tool?.spec.name);
  if (mode === 'tool' && !call) return modelFailed(reply, 'did not call the output tool', fix);
  const offered = tool && call ? offeredBy(tool, call.args) : offeredInJson(plan, textOf(reply.parts));
  if ('member' in offered && (await offered.member.check(offered.value)).ok)
    return { status: 'pass', message: 'The output fits the schema.' };
  const unenforced = mode === 'native' ? ', so the server does not enforce it' : '';
  return modelFailed(reply, `gave an output that does not fit the schema${unenforced}`, fix);
}

/** The server did its part, and the model did not do what was asked. */
function modelFailed(
  { finishReason, parts }: ModelReply,
  what: string,
  fix = 'Choose another model.',
): Outcome {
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
