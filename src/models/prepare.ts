import { ModelError } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import type { AssistantPart } from '../agent/messages.js';
import type { ModelRequest } from '../agent/model.js';
import type { Adapter, Target } from './adapter.js';
import type { Fields } from './fields.js';
import { toWireTool } from './schema/tools.js';
import { toWireMessages } from './transcript.js';

export interface Prepared {
  body: Fields;
  warnings: string[];
  /** Turns a call's arguments from the schema that was sent back to the tool's own. */
  restore(part: AssistantPart): AssistantPart;
}

/** The caller's `tools` or `include` add to ours, since replacing them would break the agent. */
const APPENDED = ['tools', 'include'];

/** Builds a request's body. The same request always gives the same bytes. */
export function prepare(adapter: Adapter, target: Target, original: ModelRequest): Prepared {
  const request = wellFormed(original);
  const { settings, toolChoice, instructions } = request;
  const warnings: string[] = [];
  const warn = (warning: string) => void warnings.push(warning);
  const { callId, schemas } = adapter.rules(target);

  const tools = request.tools.map((spec) => toWireTool(spec, schemas, warn));
  const byName = new Map(tools.map((tool) => [tool.name, tool]));
  const messages = toWireMessages(request.messages, { provider: target.provider, callId, tools: byName });
  if (!messages.length) throw new ModelError('was given no message that is not blank.', { retryable: false });

  const { stream: ignored, ...extra } = settings.providerOptions?.[target.provider] ?? {};
  if (ignored !== undefined) warn('"stream" in providerOptions was left out. Use settings.stream.');
  const body: Fields = {
    ...extra,
    ...adapter.build(
      {
        system: request.messages.flatMap((message) =>
          message.role === 'system' && message.text.trim() ? [message.text] : [],
        ),
        instructions: instructions?.trim() ? instructions : undefined,
        messages,
        tools,
        toolChoice,
        settings,
        extra,
        stream: settings.stream !== false,
      },
      target,
      warn,
    ),
  };
  for (const [field, value] of Object.entries(extra)) {
    const ours = body[field];
    const appends = APPENDED.includes(field) && Array.isArray(ours) && Array.isArray(value);
    body[field] = appends ? [...new Set([...ours, ...value])] : value;
  }

  const restore = (part: AssistantPart): AssistantPart => {
    if (part.type !== 'tool-call' || part.malformedArgs !== undefined) return part;
    const tool = byName.get(part.name);
    return tool ? { ...part, args: tool.fromWire(part.args) } : part;
  };
  return { body, warnings, restore };
}

/** Providers refuse a body that holds half a surrogate pair, wherever it is. */
function wellFormed<T>(value: T): T {
  if (typeof value === 'string') return value.toWellFormed() as T;
  if (Array.isArray(value)) return value.map(wellFormed) as T;
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key.toWellFormed(), wellFormed(item)]),
  ) as T;
}
