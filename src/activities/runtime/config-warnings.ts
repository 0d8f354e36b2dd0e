import type { AgentRuntime } from '../../agent/define/agent.js';
import { namesIn } from '../../agent/define/outline.js';
import { BRIDGED_PREFIXES, PROVIDERS } from '../../models/providers/registry.js';
import { closestName, suggestion } from '../../schema/suggest.js';
import type { WorkerRuntimeOptions } from './worker-runtime.js';

/**
 * A misspelt name limits nothing, or leaves a tool's content in the telemetry. Another worker may have that
 * tool, and a custom model any provider, so it is no error.
 */
export function configWarnings(
  { throttles, capture }: Pick<WorkerRuntimeOptions, 'throttles' | 'capture'>,
  agents: readonly AgentRuntime[],
): string[] {
  const names = namesIn(agents.flatMap((agent) => agent.tools));
  const strayTools = (who: string, given: object = {}) =>
    Object.keys(given).flatMap((name) =>
      !names || names.includes(name)
        ? []
        : `${who} names the tool "${name}", which no agent of this worker has. ${suggestion(name, names)}`,
    );
  const providers = [...PROVIDERS.keys(), ...BRIDGED_PREFIXES];
  const strayProviders = Object.keys(throttles?.models ?? {}).flatMap((id) => {
    const [prefix = ''] = id.split(':');
    const near = providers.includes(prefix) ? undefined : closestName(prefix, providers);
    return near ? `A throttle names the provider "${prefix}". Did you mean "${near}"?` : [];
  });
  return [
    ...strayTools('A throttle', throttles?.tools),
    ...strayProviders,
    ...strayTools('capture', capture?.tools),
  ];
}
