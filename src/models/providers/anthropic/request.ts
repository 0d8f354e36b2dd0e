import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { ModelTarget, Warn, WireRequest } from '../../pipeline/adapter.js';
import type { Thinking } from '../../pipeline/thinking.js';
import type { Profile } from '../../profile.js';
import { defaultMaxTokens } from './max-tokens.js';
import { openContainer, toMessages } from './messages.js';
import { toolFields } from './tools.js';

export function build(request: WireRequest, { provider, name, profile }: ModelTarget, warn: Warn): Fields {
  const { settings, thinking, format, cacheMarker } = request;
  const { stopSequences = [] } = settings;
  const stops = stopSequences.filter((sequence) => sequence.trim());
  if (stops.length < stopSequences.length) warn('Blank stopSequences were left out: this API refuses them.');

  const output = present({
    effort: thinking.effort === 'minimal' ? 'low' : thinking.effort,
    format: format?.type === 'json-schema' ? { type: 'json_schema', schema: format.schema } : undefined,
  });
  // Tools and the system prompt each keep a cache point of their own, for when what follows them changes.
  const marked = (blocks: Fields[]) =>
    blocks.map((block) =>
      block === blocks.at(-1) ? { ...block, cache_control: cacheMarker ?? block.cache_control } : block,
    );
  const { tools, mcp_servers } = toolFields(request, provider);
  const system = [...request.system, ...(request.instructions ? [request.instructions] : [])];
  const runsCode = request.providerTools.some(({ type }) => type === 'code_execution');
  return {
    model: name,
    stream: request.stream,
    max_tokens: settings.maxTokens ?? defaultMaxTokens(thinking, profile),
    thinking: thinkingField(thinking, profile),
    ...(Object.keys(output).length && { output_config: output }),
    ...(stops.length && { stop_sequences: stops }),
    // The API moves this point to the end of each request, so no message changes from step to step.
    cache_control: cacheMarker,
    container: runsCode ? openContainer(request.messages) : undefined,
    mcp_servers,
    ...(tools.length && {
      tools: marked(tools),
      tool_choice: {
        type: request.toolChoice === 'required' ? 'any' : 'auto',
        ...(settings.parallelToolCalls === false && { disable_parallel_tool_use: true }),
      },
    }),
    ...(system.length && { system: marked(system.map((text) => ({ type: 'text', text }))) }),
    messages: toMessages(request.messages),
  };
}

function thinkingField(
  { on, stated, budget }: Thinking,
  { bindsThinking, thinkingOff }: Profile,
): Fields | undefined {
  if (!on) return stated ? { type: thinkingOff } : undefined;
  if (budget !== undefined) return { type: 'enabled', budget_tokens: budget };
  if (!stated && !bindsThinking) return undefined;
  return {
    type: 'adaptive',
    ...(stated && { display: 'summarized' }),
    // Instructions and tools may change at any step, and by default that is a 400.
    ...(bindsThinking && { block_binding: { prefix_mismatch_behavior: 'drop_block' } }),
  };
}
