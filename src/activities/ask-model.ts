import { checkModels, listOf } from '../agent/agent.js';
import { ModelError } from '../agent/errors.js';
import { checkBeforeRequest } from '../agent/loop/limits.js';
import type { ModelRequest } from '../agent/model.js';
import type { ToolRuntime } from '../agent/tool.js';
import { combinedFailure } from '../models/fallback.js';
import { readRun } from '../store/runs.js';
import type { ReplyRecord } from '../store/work.js';
import type { StepInput } from '../workflows/activity-types.js';
import { ModelAttempt } from './model-attempt.js';
import { outputForm } from './output-form.js';
import { type Candidate, candidatesFor, modelsFor } from './policies.js';
import { buildRequest, extendTranscript } from './prompt.js';
import { callUser, type Scope } from './scope.js';

/** Gets this step's reply from the first of the run's models that gives one, and records it. */
export async function askModel(
  scope: Scope,
  input: StepInput,
  tools: Map<string, ToolRuntime>,
): Promise<ReplyRecord> {
  const { breaker } = scope.host;
  const base = await extendTranscript(scope, input);
  const [request, candidates] = await Promise.all([buildRequest(scope, base, tools), chooseModels(scope)]);
  const errors: ModelError[] = [];
  for (const candidate of breaker.order(candidates)) {
    await checkLimits(scope, errors.length > 0);
    breaker.trying(candidate.ref);
    try {
      const reply = await attempt(scope, candidate, request, base);
      breaker.succeeded(candidate.ref);
      return reply;
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      breaker.failed(candidate.ref, error);
      errors.push(error);
    }
  }
  throw combinedFailure(errors);
}

async function chooseModels({ host, agent, request, ctx }: Scope): Promise<Candidate[]> {
  const choice = modelsFor(agent, request);
  const refs =
    typeof choice === 'function'
      ? listOf(await callUser('The model function', ctx.signal, () => choice(ctx)))
      : choice;
  checkModels(`Step ${ctx.step} of agent "${agent.name}"`, refs);
  return candidatesFor(host, agent, refs);
}

/** Models differ in how they can be asked for the output, so each gets a request of its own. */
function attempt(
  scope: Scope,
  candidate: Candidate,
  shared: ModelRequest,
  base: string | null,
): Promise<ReplyRecord> {
  const { output, providerTools } = scope.agent;
  const hosted = providerTools.some(({ type }) => type !== 'memory');
  const { mode, request: form, warning } = outputForm(output, candidate.model, shared.settings, hosted);
  if (warning) scope.warnings.push(warning);
  const instructions = [shared.instructions, form.instructions].filter(Boolean).join('\n\n') || undefined;
  const request = { ...shared, ...form, instructions, tools: [...shared.tools, ...form.tools] };
  return new ModelAttempt(scope, candidate, mode).run(request, base);
}

/** The loop checks limits between steps, and cannot see the attempts that fail within one. */
async function checkLimits({ host, run, agent, request }: Scope, stale: boolean): Promise<void> {
  const { usage } = stale ? await host.store.read((db) => readRun(db, run.id)) : run;
  checkBeforeRequest({ ...agent.limits, ...request.limits }, usage);
}
