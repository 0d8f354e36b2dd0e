import type { Fields } from '../../../agent/types/json-fields.js';
import type { ModelTarget, Warn, WireRequest } from '../../pipeline/adapter.js';
import type { WireFormat } from '../../pipeline/format.js';
import { withOwnFields } from '../../pipeline/provider-tools.js';
import { effortOf } from '../../pipeline/thinking.js';
import { storeField } from '../openai/storage.js';
import { inputOf } from './input.js';
import { definitionOf } from './tools.js';

const MIN_OUTPUT_TOKENS = 16;

export function build(request: WireRequest, { provider, name, profile }: ModelTarget, warn: Warn): Fields {
  const { settings, format, providerTools } = request;
  const { maxTokens } = settings;
  if (maxTokens && maxTokens < MIN_OUTPUT_TOKENS)
    warn(`maxTokens was raised to ${MIN_OUTPUT_TOKENS}, the least that this API takes.`);

  const store = storeField('responses', settings, provider);
  const effort = effortOf(request.thinking, profile);
  const include = [
    ...(profile.thinking === 'never' ? [] : ['reasoning.encrypted_content']),
    ...(providerTools.some(({ type }) => type === 'code_execution') ? ['code_interpreter_call.outputs'] : []),
  ];
  const tools = [
    ...request.tools.map(({ name, description, parameters, strict }) => ({
      type: 'function',
      name,
      description,
      parameters,
      strict,
    })),
    ...providerTools.map((tool) => withOwnFields(definitionOf(tool, warn), tool, provider)),
  ];
  return {
    model: name,
    stream: request.stream,
    store,
    max_output_tokens: maxTokens && Math.max(maxTokens, MIN_OUTPUT_TOKENS),
    temperature: settings.temperature,
    top_p: settings.topP,
    // No summary is asked for, since an organization that is not verified would be refused.
    reasoning: effort && { effort },
    text: format && { format: textFormat(format) },
    ...(include.length && { include }),
    ...(tools.length && {
      tools,
      tool_choice: request.toolChoice,
      parallel_tool_calls: settings.parallelToolCalls,
    }),
    instructions: request.instructions,
    input: inputOf(request, profile, store),
  };
}

function textFormat(format: WireFormat): Fields {
  return format.type === 'json' ? { type: 'json_object' } : { ...format, type: 'json_schema' };
}
