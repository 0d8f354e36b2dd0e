/**
 * Builds an agent's first request with the code that a run uses, on a store in memory. That calls the agent's
 * functions for deps, instructions, toolsets and the choice of a model. It calls no tool, output function or hook.
 */

import { createStepContext } from '../../../activities/context/create-step-context.js';
import { parseContext, type StepContext } from '../../../activities/context/step-context.js';
import { buildRequest } from '../../../activities/model/build-request.js';
import type { Candidate } from '../../../activities/model/choose-models.js';
import { candidatesFor, chooseModels } from '../../../activities/model/choose-models.js';
import { advanceTranscript } from '../../../activities/model/model-step.js';
import { createRun } from '../../../activities/run/create.js';
import { WorkerRuntime } from '../../../activities/runtime/worker-runtime.js';
import { gatherTools } from '../../../activities/tool/list-tools.js';
import { callUserCode } from '../../../activities/user-code/errors.js';
import type { Agent, AgentRuntime } from '../../../agent/define/agent.js';
import type { RunContext } from '../../../agent/define/context.js';
import { toRequest } from '../../../agent/define/schemas.js';
import type { Json } from '../../../agent/types/json.js';
import type { ModelRequest } from '../../../agent/types/model.js';
import { DEFAULT_ALIAS, expandAliases } from '../../../models/aliases.js';
import { openStore } from '../../../store/store.js';
import { withToolsetCheck } from './check-toolset.js';
import { errorSentence, type Finding, type ReportCheck } from './finding.js';
import { MISSING_CONTEXT, MISSING_CONTEXT_MESSAGE, MissingContextError } from './missing-context.js';
import { MISSING_USER_TOKENS } from './missing-user.js';
import type { TimeLimit } from './time-limit.js';

const PROMPT = 'This is a connection test. Answer as briefly as you can.';

export interface PreparedAgent {
  agent: AgentRuntime;
  models: Candidate[];
  /** The first request, before it is adapted to a model. It is missing for a flow, and if it cannot be built. */
  request?: ModelRequest;
  /** The things that a run would send or apply, and that this request leaves out. */
  leftOut: string[];
  findings: Finding[];
}

export interface PrepareOptions {
  context?: Json;
  /** A model to check in place of every agent's own models. */
  model?: string;
  limit: TimeLimit;
}

/** Opens a worker's runtime on an in-memory store. Its agents have no hooks, and get context and deps later. */
export async function openScratchWorker(agents: readonly Agent[]): Promise<WorkerRuntime> {
  const withoutHooks = agents.map((agent) => ({
    ...agent,
    runtime: { ...agent.runtime, capabilities: [], checkContext: undefined, makeDeps: () => undefined },
  }));
  return new WorkerRuntime(await openStore(':memory:'), { agents: withoutHooks });
}

export async function prepareAgent(
  worker: WorkerRuntime,
  agent: AgentRuntime,
  options: PrepareOptions,
): Promise<PreparedAgent> {
  const { model, limit } = options;
  const prepared: PreparedAgent = { agent, models: [], leftOut: [], findings: [] };
  const report: ReportCheck = (check, outcome) =>
    void prepared.findings.push({
      subject: `${agent.flow ? 'Flow' : 'Agent'} ${agent.name}`,
      check,
      ...outcome,
    });

  try {
    // Prices have a check of their own, so a cost limit must not stop the request from being built.
    const input = toRequest(agent.name, { prompt: PROMPT, model, limits: { costUsd: null } });
    const run = await createRun(worker.store, `doctor-${agent.name}`, input);
    const bare = await createStepContext(worker, { runId: run.id }, run, {
      step: 1,
      part: 'model',
      signal: limit.signal,
    });
    // A flow sends no request of its own, so only a model function could have a use for its input.
    const usesContext = !agent.flow || typeof agent.models === 'function';
    const given = usesContext ? await contextAndDeps(agent, options, report) : undefined;
    const stepContext = {
      ...bare,
      ctx: {
        ...bare.ctx,
        context: MISSING_CONTEXT,
        deps: MISSING_CONTEXT,
        userTokens: MISSING_USER_TOKENS,
        ...given,
      },
    };

    prepared.models = await modelsOf(stepContext, options, report);
    if (agent.flow) return prepared;
    if (agent.capabilities.some((capability) => capability.model)) prepared.leftOut.push('its model hooks');
    const sendable = given
      ? stepContext.agent
      : withoutInstructionFunctions(stepContext.agent, prepared.leftOut);
    const tools = sendable.tools.map((source) =>
      source.kind === 'toolset' ? withToolsetCheck(source, limit, prepared) : source,
    );
    prepared.request = await firstRequest({ ...stepContext, agent: { ...sendable, tools } }, limit);
  } catch (error) {
    report('request', { status: 'fail', message: errorSentence(error) });
  }
  return prepared;
}

/** Builds the context and the deps. If either fails, it reports why and returns nothing. */
async function contextAndDeps(
  agent: AgentRuntime,
  { context: given, limit }: PrepareOptions,
  report: ReportCheck,
): Promise<Pick<RunContext, 'context' | 'deps'> | undefined> {
  let context: unknown;
  try {
    context = await limit.run(() =>
      parseContext(agent, toRequest(agent.name, { prompt: PROMPT, context: given })),
    );
  } catch (error) {
    const rest = 'Its deps, and whatever reads them or the context, were not checked.';
    // One --context serves every agent of the file, and need not fit them all.
    report(
      'context',
      given === undefined
        ? { status: 'skip', message: `It needs a context. ${rest} Give one with --context.` }
        : { status: 'warn', message: errorSentence(error, `${rest} Give one that fits with --context.`) },
    );
    return undefined;
  }
  try {
    const deps = await limit.run((signal) =>
      callUserCode('The deps function', signal, () => agent.makeDeps(context)),
    );
    return { context, deps };
  } catch (error) {
    const fix = given === undefined ? 'If it reads a context, give one with --context.' : undefined;
    report('deps', { status: 'fail', message: errorSentence(error, fix) });
    return undefined;
  }
}

async function modelsOf(
  stepContext: StepContext,
  { model, limit }: PrepareOptions,
  report: ReportCheck,
): Promise<Candidate[]> {
  const { worker, agent } = stepContext;
  const refs = model === undefined ? agent.models : [model];
  if (typeof refs === 'function') {
    const fix = 'Check a model by its id with --model.';
    try {
      const chosen = await limit.run(() => chooseModels(stepContext));
      const message = `A function chooses the model, and only its choice for the first step is checked. ${fix}`;
      report('model', { status: 'skip', message });
      return chosen;
    } catch (error) {
      report(
        'model',
        error instanceof MissingContextError
          ? { status: 'skip', message: `A function chooses the model. ${MISSING_CONTEXT_MESSAGE} ${fix}` }
          : { status: 'fail', message: errorSentence(error) },
      );
      return [];
    }
  }

  // The models are resolved one at a time, so that a mistake in a fallback list does not hide the other models.
  return refs.flatMap((ref) => {
    try {
      return candidatesFor(worker, agent, [ref]);
    } catch (error) {
      if (typeof ref !== 'string' || !isUnsetAlias(ref))
        report('model', { status: 'fail', message: errorSentence(error) });
      else if (ref !== DEFAULT_ALIAS)
        report('model', { status: 'warn', message: errorSentence(error, WORKER_ALIAS_HINT) });
      // A flow need not ask any model itself.
      else if (!agent.flow) report('model', { status: 'fail', message: errorSentence(error) });
      return [];
    }
  });
}

const WORKER_ALIAS_HINT =
  'It was not checked, and only a worker that is given this alias in its "models" option can run the agent.';

function isUnsetAlias(ref: string): boolean {
  try {
    expandAliases([ref]);
    return false;
  } catch {
    return true;
  }
}

function withoutInstructionFunctions(agent: AgentRuntime, leftOut: string[]): AgentRuntime {
  if ([...agent.instructions, agent.system].some((source) => typeof source === 'function'))
    leftOut.push('its instructions functions');
  return {
    ...agent,
    instructions: agent.instructions.filter((source) => typeof source === 'string'),
    system: typeof agent.system === 'string' ? agent.system : undefined,
  };
}

/** Runs the phases of a model step that come before the model is called. */
async function firstRequest(stepContext: StepContext, limit: TimeLimit): Promise<ModelRequest> {
  const extended = await limit.run(() => advanceTranscript(stepContext, { step: 1, head: null }));
  if (!('base' in extended)) throw new Error('Its limits allow no request. Raise them.');
  const listing = await gatherTools(stepContext);
  return limit.run(() => buildRequest(stepContext, extended.base, listing));
}
