/** The checks of `perdure doctor`. They leave nothing behind: no run, no store and no server. */

import { checkRuntimeOptions } from '../../../activities/runtime/runtime-options.js';
import type { Agent } from '../../../agent/define/agent.js';
import { withSubAgents } from '../../../agent/define/outline.js';
import type { Json } from '../../../agent/types/json.js';
import type { ModelRef } from '../../../agent/types/model.js';
import { type ConnectionOptions, resolveConfig } from '../../../config/config.js';
import { DEFAULT_ALIAS, expandAliases } from '../../../models/aliases.js';
import { resolveModel } from '../../../models/resolve.js';
import { labelOf } from '../../../store/records/replies.js';
import { checkModel, type ModelUse } from './check-model.js';
import { checkNode } from './check-node.js';
import { checkStore } from './check-store.js';
import { checkTemporal } from './check-temporal.js';
import { distinctFindings, errorSentence, type Finding } from './finding.js';
import { openScratchWorker, type PreparedAgent, prepareAgent } from './prepare-agent.js';
import { TimeLimit } from './time-limit.js';

export interface DoctorOptions {
  connection: ConnectionOptions;
  file?: { name: string; load(): Promise<Agent[]> };
  context?: Json;
  /** A model to check in place of every agent's own models. */
  model?: string;
  /** The time for all the checks together. */
  timeoutMs: number;
  /** Stops the checks, which then throw its reason. */
  signal: AbortSignal;
  /** Called with the models that are about to be sent real requests. */
  beforeRequests(models: string[]): void;
}

/** The models to check, and the findings that came up while looking for them. */
interface ModelDiscovery {
  findings: Finding[];
  models: ModelUse[];
}

/** Yields the findings in a fixed order, each group as soon as it is known. */
export async function* runChecks(options: DoctorOptions): AsyncGenerator<Finding> {
  const { file, signal } = options;
  const limit = new TimeLimit(options.timeoutMs, signal);
  const throwIfStopped = (findings: Finding[]) => {
    signal.throwIfAborted();
    return distinctFindings(findings);
  };

  yield checkNode();
  const [services, discovery] = await Promise.all([
    checkServices(options.connection, limit),
    file ? discoverModelsInFile(file, options, limit) : discoverSingleModel(options.model),
  ]);
  yield* throwIfStopped([...services, ...discovery.findings]);

  const real = discovery.models.filter(({ model }) => model.provider !== 'test');
  for (const { label } of discovery.models.filter((use) => !real.includes(use))) {
    const message = 'It is a test model, so no request was sent. Name a real one with --model.';
    yield { subject: `Model ${label}`, check: 'requests', status: 'skip', message };
  }
  if (real.length) options.beforeRequests(real.map(({ label }) => label));
  for (const checking of real.map((use) => checkModel(use, limit))) yield* throwIfStopped(await checking);
}

async function checkServices(connection: ConnectionOptions, limit: TimeLimit): Promise<Finding[]> {
  try {
    const config = await resolveConfig(connection);
    return (await Promise.all([checkTemporal(config, limit), checkStore(config, limit)])).flat();
  } catch (error) {
    const message = errorSentence(error, 'Temporal and the store were not checked.');
    return [{ subject: 'Settings', check: 'connection', status: 'fail', message }];
  }
}

async function discoverModelsInFile(
  file: NonNullable<DoctorOptions['file']>,
  { context, model }: DoctorOptions,
  limit: TimeLimit,
): Promise<ModelDiscovery> {
  const about = { subject: `File ${file.name}`, check: 'agents' };
  let agents: Agent[];
  try {
    const exported = await limit.run(file.load);
    checkRuntimeOptions({ agents: exported });
    agents = withSubAgents(exported);
  } catch (error) {
    return { findings: [{ ...about, status: 'fail', message: errorSentence(error) }], models: [] };
  }

  const worker = await openScratchWorker(agents);
  const prepared = await Promise.all(
    agents.map(({ runtime }) => prepareAgent(worker, runtime, { context, model, limit })),
  ).finally(() => worker.close());
  const message = `It loads, with ${agents.map(({ name }) => name).join(', ')}.`;
  return {
    findings: [{ ...about, status: 'pass', message }, ...prepared.flatMap(({ findings }) => findings)],
    models: distinctModels(prepared, agents),
  };
}

/**
 * Lists each model once. The same id is the same model in every agent. Two `defineModel` calls count as two models,
 * because their keys and URLs may differ.
 */
function distinctModels(prepared: PreparedAgent[], agents: Agent[]): ModelUse[] {
  const byRef = new Map<ModelRef, Pick<ModelUse, 'model' | 'agents'>>();
  for (const agent of prepared) {
    for (const { ref, model } of agent.models) {
      const users = byRef.get(ref)?.agents ?? [];
      byRef.set(ref, { model, agents: [...new Set([...users, agent])] });
    }
  }

  // A run's limit covers its sub-agents too.
  const costLimited = agents
    .filter(({ runtime }) => typeof runtime.limits.costUsd === 'number')
    .map((agent) => ({ name: agent.name, covers: withSubAgents([agent]).map(({ name }) => name) }));
  const uses = [...byRef.values()];
  return uses.map((use) => {
    const id = labelOf(use.model);
    const users = use.agents.map(({ agent }) => agent.name);
    const sameId = uses.filter(({ model }) => labelOf(model) === id);
    return {
      ...use,
      label: sameId.length > 1 ? `${id} (#${sameId.indexOf(use) + 1}, of ${users.join(', ')})` : id,
      costLimitedBy: costLimited
        .filter(({ covers }) => users.some((name) => covers.includes(name)))
        .map(({ name }) => name),
    };
  });
}

/** With no file, the model to check is that of `--model`, or else of `PERDURE_MODEL`. */
function discoverSingleModel(given: string | undefined): ModelDiscovery {
  const about = { subject: 'Models', check: 'choice' };
  if (given === undefined && !process.env.PERDURE_MODEL?.trim()) {
    const message = 'No model was checked. Give a file of agents, or an id with --model.';
    return { findings: [{ ...about, status: 'skip', message }], models: [] };
  }
  try {
    const models = [...new Set(expandAliases([given ?? DEFAULT_ALIAS]))].map(resolveModel);
    return {
      findings: [],
      models: models.map((model) => ({ model, label: labelOf(model), agents: [], costLimitedBy: [] })),
    };
  } catch (error) {
    return { findings: [{ ...about, status: 'fail', message: errorSentence(error) }], models: [] };
  }
}
