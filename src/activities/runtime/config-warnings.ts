import type { AgentRuntime } from '../../agent/define/agent.js';
import { namesIn } from '../../agent/define/outline.js';
import { BRIDGED_PREFIXES, PROVIDERS } from '../../models/providers/registry.js';
import { closestName, suggestion } from '../../schema/suggest.js';
import type { WorkerRuntimeOptions } from './runtime-options.js';

/**
 * Warns of names in `throttles` and `capture` that look misspelt. A misspelt name throttles nothing, or leaves a
 * tool's content in the telemetry. It is not an error, because another worker may have the tool, and a custom model
 * may name any provider.
 */
export function configWarnings(
  { throttles, capture }: Pick<WorkerRuntimeOptions, 'throttles' | 'capture'>,
  agents: readonly AgentRuntime[],
): string[] {
  const names = namesIn(agents.flatMap((agent) => agent.tools));
  const unknownTools = (optionName: string, byTool: object = {}) =>
    Object.keys(byTool).flatMap((name) =>
      !names || names.includes(name)
        ? []
        : `${optionName} names the tool "${name}", which no agent of this worker has. ${suggestion(name, names)}`,
    );
  const providers = [...PROVIDERS.keys(), ...BRIDGED_PREFIXES];
  const misspeltProviders = Object.keys(throttles?.models ?? {}).flatMap((id) => {
    const [prefix = ''] = id.split(':');
    const closest = providers.includes(prefix) ? undefined : closestName(prefix, providers);
    return closest ? `A throttle names the provider "${prefix}". Did you mean "${closest}"?` : [];
  });
  return [
    ...unknownTools('A throttle', throttles?.tools),
    ...misspeltProviders,
    ...unknownTools('capture', capture?.tools),
  ];
}
