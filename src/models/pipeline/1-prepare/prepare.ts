import { ModelError } from '../../../agent/types/errors.js';
import { isObject } from '../../../agent/types/json.js';
import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { AssistantPart, FilePart, Message } from '../../../agent/types/messages.js';
import type { ModelRequest } from '../../../agent/types/model.js';
import { strictAllowance } from '../../../schema/providers/allowance.js';
import { toWireTool } from '../../../schema/providers/wire-tool.js';
import type { Adapter, ModelTarget, ThinkingPlan, Warn, WireRequest } from '../adapter.js';
import { isSignedTurn, withoutOtherMakers, withoutThinkingInTurn } from './cross-provider.js';
import { whyUnsupported } from './file-content.js';
import { planFormat } from './format.js';
import { checkProviderTools } from './provider-tools.js';
import { withReadableFiles } from './readable-files.js';
import { acceptedSettings, warnOfStrayOptions } from './settings.js';
import { canForceTool, noThinking, planThinking, takesToolsOnlyOnResponses } from './thinking.js';
import { toWireMessages } from './transcript.js';
import { wellFormedRequest } from './well-formed.js';

export interface PreparedRequest {
  body: Fields;
  warnings: string[];
  /** Turns a call's arguments, or formatted text, from the schema that was sent back to the caller's own. */
  restore(part: AssistantPart): AssistantPart;
}

/**
 * The caller's values for these fields are merged with Perdure's, since replacing them would break the agent.
 */
const MERGED_FIELDS = [
  'tools',
  'include',
  'mcp_servers',
  'reasoning',
  'text',
  'output_config',
  'search_settings',
];

const MAX_CHAT_TOOLS = 128;
const MAX_ANTHROPIC_IMAGE_BASE64 = 10 * 2 ** 20;

function whyTooLarge({ mediaType, data }: FilePart, provider: string): string | undefined {
  const over =
    provider === 'anthropic' && mediaType.startsWith('image/') && data.length > MAX_ANTHROPIC_IMAGE_BASE64;
  return over ? 'it takes no image of more than 7.5 MiB' : undefined;
}

/**
 * Fits a request to what its model accepts, and has the adapter build the body. The same request always gives
 * the same bytes. A setting that the model does not take is left out or changed, with a warning.
 */
export function prepare(adapter: Adapter, target: ModelTarget, original: ModelRequest): PreparedRequest {
  const request = wellFormedRequest(original);
  const { settings, instructions, providerTools = [] } = request;
  const { provider, profile } = target;
  const warnings: string[] = [];
  const warn = (warning: string) => void warnings.push(warning);
  const rules = adapter.rules(target);
  checkProviderTools(providerTools, target);

  const { stream: ignored, ...extra } = settings.providerOptions?.[provider] ?? {};
  if (ignored !== undefined) warn('"stream" in providerOptions was left out. Use settings.stream.');
  warnOfStrayOptions(settings, provider, warn);

  const { length: toolCount } = request.tools;
  if (toolCount > MAX_CHAT_TOOLS && ['openai-chat', 'azure', 'groq'].includes(provider)) {
    const message = `takes at most ${MAX_CHAT_TOOLS} tools, and was given ${toolCount}. Put some behind toolSearch.`;
    throw new ModelError(message, { retryable: false });
  }
  // A request may have only so many strict schemas. The format is planned first, so it has priority over the
  // tools.
  const allowance = strictAllowance(rules.strict.requestLimits);
  const format =
    request.format && planFormat(request.format, toolCount > 0, profile, { ...rules, allowance }, warn);
  const schemas = {
    propertyName: rules.propertyName,
    strict: profile.strictTools ? rules.strict : undefined,
    admit: (schema: Fields) => allowance(schema, true),
  };
  const tools = request.tools.map((spec) => {
    // The provider defines the memory tool's arguments, so its schema is not converted.
    const isMemory = spec.name === 'memory' && providerTools.some(({ type }) => type === 'memory');
    return toWireTool(isMemory ? { name: spec.name, parameters: {} } : spec, schemas, warn);
  });
  const byName = new Map(tools.map((tool) => [tool.name, tool]));

  const kinds = profile.files.filter((kind) => rules.files.includes(kind));
  const readable = withReadableFiles(
    withoutOtherMakers(request.messages, target),
    { provider, whyUnsupported: (file) => whyUnsupported(file, kinds) ?? whyTooLarge(file, provider) },
    warn,
  );
  const { thinking, transcript } = adaptThinking(request, readable, extra, target, warn);
  const messages = toWireMessages(transcript, { provider, callId: rules.callId, tools: byName });
  if (!messages.length) throw new ModelError('was given no message that is not blank.', { retryable: false });

  const isForced = request.toolChoice === 'required' && canForceTool(profile, thinking);
  if (request.toolChoice === 'required' && !isForced)
    warn(
      `A tool call was not forced: this model does not allow it${profile.forcedTool ? ' with such thinking' : ''}.`,
    );

  const system = request.messages.filter((message) => message.role === 'system').map(({ text }) => text);
  const wire: WireRequest = {
    system: [...system, format?.prompt ?? ''].filter((text) => /\S/.test(text)),
    instructions: instructions?.trim() ? instructions : undefined,
    messages,
    tools,
    providerTools,
    toolChoice: isForced ? 'required' : 'auto',
    format: format?.wire,
    thinking,
    cacheMarker: cacheMarkerFor(request, extra, target),
    settings: acceptedSettings(settings, profile, thinking, warn),
    stream: settings.stream !== false,
  };

  const restore = (part: AssistantPart): AssistantPart => {
    if (part.type === 'text' && format?.restore) return { ...part, text: format.restore(part.text) };
    if (part.type !== 'tool-call' || part.malformedArgs !== undefined) return part;
    const tool = byName.get(part.name);
    return tool ? { ...part, args: tool.fromWire(part.args) } : part;
  };
  return { body: withExtraFields(adapter.build(wire, target, warn), extra), warnings, restore };
}

/** Plans the thinking, and turns it off where the request's tools or transcript rule it out. */
function adaptThinking(
  { settings, tools, providerTools = [] }: ModelRequest,
  transcript: Message[],
  extra: Fields,
  { provider, name, profile, dialect }: ModelTarget,
  warn: Warn,
): { thinking: ThinkingPlan; transcript: Message[] } {
  // OpenAI rejects its provider tools at the effort `minimal`.
  const thinkingEfforts = profile.thinkingEfforts.filter(
    (effort) => effort !== 'minimal' || !providerTools.length,
  );
  let thinking = planThinking(settings, extra, { ...profile, thinkingEfforts }, warn);
  // With `between_tools`, the model still writes thinking blocks and accepts them in the transcript.
  let dropsThinking = settings.thinking === false && !thinking.on && profile.thinkingOff === 'disabled';
  if (tools.length && takesToolsOnlyOnResponses(profile)) {
    // A gateway may pass the request on to the Responses API by itself.
    if (!dialect.isGateway) {
      throw new ModelError(
        `takes tools only on the Responses API. Use "openai:${name}", or the openai-compatible prefix for a gateway that converts the request.`,
        { retryable: false },
      );
    }
  } else if (thinking.on && tools.length && !profile.thinksBesideTools) {
    warn(
      'thinking was turned off: on this API the model cannot think and have tools. The openai: prefix can.',
    );
    thinking = noThinking(profile);
  } else if (
    thinking.explicit &&
    thinking.budget &&
    profile.signsTurns &&
    !isSignedTurn(transcript, provider)
  ) {
    warn(
      'thinking is off until the next prompt: this model cannot start to think in the middle of a tool loop.',
    );
    thinking = noThinking(profile);
    dropsThinking = true;
  }
  return {
    thinking,
    transcript: dropsThinking && profile.signsTurns ? withoutThinkingInTurn(transcript) : transcript,
  };
}

function cacheMarkerFor(
  { settings, providerTools }: ModelRequest,
  extra: Fields,
  { profile }: ModelTarget,
): WireRequest['cacheMarker'] {
  if (!profile.cacheMarkers || settings.cache === false) return undefined;
  // A request may have only four markers, whose lifetimes must be in order. So if the caller places any,
  // Perdure adds none.
  if (JSON.stringify([extra, providerTools]).includes('"cache_control":')) return undefined;
  return { type: 'ephemeral', ...(settings.cache === '1h' && { ttl: '1h' }) };
}

/**
 * Adds the caller's `providerOptions` to the body. They replace Perdure's fields, apart from `MERGED_FIELDS`.
 */
function withExtraFields(built: object, extra: Fields): Fields {
  const body: Fields = { ...extra, ...present({ ...built }) };
  for (const [field, value] of Object.entries(extra)) {
    const ours = MERGED_FIELDS.includes(field) ? body[field] : undefined;
    if (Array.isArray(ours) && Array.isArray(value)) body[field] = [...new Set([...ours, ...value])];
    else body[field] = isObject(ours) && isObject(value) ? { ...ours, ...value } : value;
  }
  return body;
}
