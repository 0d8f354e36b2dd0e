import type { AssistantPart } from '../../agent/messages.js';
import type { ModelRequest, ReplyFormat } from '../../agent/model.js';
import { wellFormed } from '../prepare.js';
import { normalize } from '../schema/normalize.js';
import { toWireTool } from '../schema/tools.js';
import type { Dialect, Subject, Warn } from './dialect.js';
import { inTurns, toPrompt } from './prompt.js';
import type { Call } from './spec.js';

/** Builds a request's call. `restore` turns a reply's arguments from the schema sent back to the tool's own. */
export function buildCall(
  original: ModelRequest,
  subject: Subject,
  dialect: Dialect,
  warn: Warn,
): { call: Call; restore(part: AssistantPart): AssistantPart } {
  const request = wellFormed(original);
  const { messages, instructions = '', settings, format } = request;
  const schemas = { propertyName: subject.name.includes('claude') ? /^[\w.-]{1,64}$/ : undefined };
  const tools = request.tools.map((spec) => ({
    ...toWireTool(dialect.strictTools ? { ...spec, strict: false } : spec, schemas, warn),
    strict: Boolean(dialect.strictTools && spec.strict),
  }));
  const byName = new Map(tools.map((tool) => [tool.name, tool]));
  const stops = settings.stopSequences?.filter(Boolean);

  const call: Call = {
    system: [...messages.map((message) => (message.role === 'system' ? message.text : '')), instructions]
      .filter((text) => text.trim())
      .map((content) => ({ role: 'system', content })),
    messages: toPrompt(messages, byName, subject, dialect, warn),
    tools: tools.map(({ name, description, parameters, strict }) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
      ...(strict && { strict }),
    })),
    // Some models refuse to be told `auto`, which is what all of them do by default.
    toolChoice: tools.length && request.toolChoice === 'required' ? { type: 'required' } : undefined,
    responseFormat: format && toResponseFormat(format),
    maxOutputTokens: settings.maxTokens,
    temperature: settings.temperature,
    topP: settings.topP,
    stopSequences: stops?.length ? stops : undefined,
    seed: settings.seed,
    providerOptions: {},
  };
  dialect.adjust(call, request, warn);
  call.messages = inTurns(call.messages, dialect);

  const restore = (part: AssistantPart): AssistantPart => {
    if (part.type !== 'tool-call' || part.malformedArgs !== undefined) return part;
    const tool = byName.get(part.name);
    return tool ? { ...part, args: tool.fromWire(part.args) } : part;
  };
  return { call, restore };
}

function toResponseFormat(format: ReplyFormat): Call['responseFormat'] {
  if (format.type === 'json') return { type: 'json' };
  const { root, defs } = normalize(format.schema);
  const schema = { ...root, ...(Object.keys(defs).length && { $defs: defs }) };
  return { type: 'json', schema, name: format.name, description: format.description };
}
