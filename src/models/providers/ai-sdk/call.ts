import { fieldsOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart } from '../../../agent/types/messages.js';
import type { ModelRequest, ReplyFormat } from '../../../agent/types/model.js';
import { normalize } from '../../../schema/providers/normalize.js';
import { withPortablePatterns } from '../../../schema/providers/patterns.js';
import { toWireTool } from '../../../schema/providers/tools.js';
import { loweredTo } from '../../pipeline/ceiling.js';
import { warnOfStrayOptions } from '../../pipeline/settings.js';
import { wellFormed } from '../../pipeline/well-formed.js';
import type { Dialect, Subject, Warn } from './dialect.js';
import { bridgedProfile } from './profiles.js';
import { inTurns, toPrompt } from './prompt.js';
import type { Call } from './spec.js';

/** Builds a request's call. `restore` turns a reply's arguments from the schema sent back to the tool's own. */
export function buildCall(
  original: ModelRequest,
  subject: Subject,
  dialect: Dialect,
  warn: Warn,
): { call: Call; restore(part: AssistantPart): AssistantPart } {
  const request = withPlainNames(wellFormed(original));
  const ownNames = new Map(original.tools.map(({ name }) => [plainName(name), name]));
  const { messages, instructions = '', settings, format } = request;
  const schemas = { propertyName: subject.name.includes('claude') ? /^[\w.-]{1,64}$/ : undefined };
  const tools = request.tools.map((spec) => ({
    ...toWireTool(dialect.strictTools ? { ...spec, strict: false } : spec, schemas, warn),
    strict: Boolean(dialect.strictTools && spec.strict),
  }));
  const byName = new Map(tools.map((tool) => [tool.name, tool]));
  const stops = settings.stopSequences?.filter(Boolean);
  const ceiling = bridgedProfile(subject).maxTokens;
  if ((settings.maxTokens ?? 0) > ceiling) warn(loweredTo('maxTokens', ceiling));
  warnOfStrayOptions(settings, subject.provider, warn);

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
    maxOutputTokens: settings.maxTokens && Math.min(settings.maxTokens, ceiling),
    temperature: settings.temperature,
    topP: settings.topP,
    stopSequences: stops?.length ? stops : undefined,
    seed: settings.seed,
    providerOptions: {},
  };
  dialect.adjust(call, request, warn);
  call.messages = inTurns(call.messages, dialect);

  const restore = (part: AssistantPart): AssistantPart => {
    if (part.type !== 'tool-call') return part;
    const tool = part.malformedArgs === undefined ? byName.get(part.name) : undefined;
    return {
      ...part,
      name: ownNames.get(part.name) ?? part.name,
      args: tool ? tool.fromWire(part.args) : part.args,
    };
  };
  return { call, restore };
}

/** Google and Cohere refuse a whole request over one name that starts with a digit, as `1password_get` does. */
function plainName(name: string): string {
  return /^[\d-]/.test(name) ? `_${name}`.slice(0, 64) : name;
}

function withPlainNames(request: ModelRequest): ModelRequest {
  const rename = (part: AssistantPart) =>
    part.type === 'tool-call' ? { ...part, name: plainName(part.name) } : part;
  return {
    ...request,
    tools: request.tools.map((spec) => ({ ...spec, name: plainName(spec.name) })),
    messages: request.messages.map((message) =>
      message.role === 'assistant' ? { ...message, parts: message.parts.map(rename) } : message,
    ),
  };
}

function toResponseFormat(format: ReplyFormat): Call['responseFormat'] {
  if (format.type === 'json') return { type: 'json' };
  const { root, defs } = normalize(format.schema);
  const schema = fieldsOf(
    withPortablePatterns({ ...root, ...(Object.keys(defs).length && { $defs: defs }) }),
  );
  return { type: 'json', schema, name: format.name, description: format.description };
}
