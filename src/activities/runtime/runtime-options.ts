import { type Agent, checkModels, checkPolicies, listOf } from '../../agent/define/agent.js';
import { withSubAgents } from '../../agent/define/outline.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { Policies } from '../../agent/types/policies.js';
import { checkDownloadOptions, type DownloadOptions } from '../../files/download-options.js';
import type { Aliases } from '../../models/aliases.js';
import { type CaptureOptions, checkCapture } from '../../telemetry/capture.js';
import { checkThrottles, type Throttles } from './throttle-queues.js';

export interface WorkerRuntimeOptions {
  /** The agents and flows to serve. Agents that their tools delegate or hand off to are served too. */
  agents: readonly Agent[];
  /** Defaults for every agent that this worker serves. */
  policies?: Policies;
  /** Model aliases, such as `{ fast: 'openai:gpt-6.1-terra' }`. They override aliases from the environment. */
  models?: Aliases;
  /** Bounds on the files that the worker downloads. */
  downloads?: DownloadOptions;
  /** Rate and concurrency limits for models and tools. Give every worker the same throttles. */
  throttles?: Throttles;
  /** Which content goes into spans and logs. By default, none does. */
  capture?: CaptureOptions;
}

/** Throws if the options are invalid. It needs no store, so a caller can check the options before it opens one. */
export function checkRuntimeOptions({
  agents,
  policies = {},
  models = {},
  downloads = {},
  throttles,
  capture,
}: WorkerRuntimeOptions): void {
  if (!Array.isArray(agents) || agents.length === 0)
    invalidDefinition('A worker needs a list of at least one agent.');
  const byName = new Map<string, Agent>();
  for (const [index, agent] of agents.entries()) {
    if (agent?.kind !== 'agent') invalidDefinition(`agents[${index}] was not made by defineAgent.`);
    if ((byName.get(agent.name) ?? agent) !== agent)
      invalidDefinition(`Two agents are named "${agent.name}".`);
    byName.set(agent.name, agent);
  }
  withSubAgents(agents);
  checkPolicies('The worker', policies);
  for (const [alias, target] of Object.entries(models)) {
    if (alias.includes(':'))
      invalidDefinition(`The alias "${alias}" has a colon, and would be read as an id.`);
    checkModels(`The alias "${alias}"`, listOf(target));
  }
  checkDownloadOptions(downloads);
  checkThrottles(throttles);
  checkCapture(capture);
}
