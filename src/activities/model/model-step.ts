import { afterReply } from '../../agent/loop/limits.js';
import type { Paused, StepResult } from '../../agent/loop/protocol.js';
import { PerdureError, RunFailure } from '../../agent/types/errors.js';
import type { AssistantMessage } from '../../agent/types/messages.js';
import type { AttemptToken, Claim } from '../../store/records/attempt-token.js';
import { replies, stepResults } from '../../store/records/replies.js';
import { activeAgentAt, readRun } from '../../store/records/runs.js';
import type { Redirected, StepInput } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import { readRunRequest, withIdempotencyScope } from '../context/step-context.js';
import { runStartHooks } from '../run/hooks.js';
import { checkLimits, pauseAtLimits } from '../run/limits.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { gatherTools } from '../tool/list-tools.js';
import { recordResult } from '../tool/results.js';
import { describeMillis, withDeadline } from '../user-code/deadline.js';
import { askModel } from './ask-model.js';
import { buildRequest, extendTranscript } from './build-request.js';
import { modelDispatchOf, policyOverrides } from './choose-models.js';
import { planFromReply } from './plan-step.js';
import { warnOfUnpricedAgents } from './price-check.js';

/** A request's own timeout should be the one to fire, since its message names the model. */
const HOOKS_MARGIN_MS = 2000;

/**
 * The model's half of a step. The reply is recorded before it is judged, and the verdict before it is
 * returned, so a retry picks up from whichever of the two it finds.
 */
export async function modelStep(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: StepInput,
  parent: AbortSignal,
): Promise<StepResult | Paused | Redirected> {
  const { store } = worker;
  const { step } = input;
  const { runId } = token;
  const [run, judged, asked] = await store.read(
    async (db) =>
      [
        await readRun(db, runId),
        await stepResults.read(db, runId, step),
        await replies.read(db, runId, step),
      ] as const,
  );
  if (judged) return judged.stepResult;

  const agent = worker.agent(activeAgentAt(run, step));
  const request = await readRunRequest(worker, run);
  const { policy, lane } = modelDispatchOf(worker, agent, request);
  if (input.lastLook && !asked.result && asked.attempts >= policy.attempts) {
    throw new RunFailure({
      code: 'model_failed',
      message: 'The worker stopped answering during the last attempt at a model request.',
    });
  }
  const timedOut = () =>
    new PerdureError('hook_failed', `The step did not finish within ${describeMillis(policy.timeout)}.`, {
      retryable: true,
    });

  const attempt = async (signal: AbortSignal) => {
    const claim: Claim = { work: 'model', signal, number: asked.attempts };
    const stepContext = await createStepContext(worker, { runId, step, claim }, run, {
      step,
      part: 'model',
      signal,
    });
    // The transcript is extended once, since that may call users' code and download files.
    const known = asked.result ? null : asked.progress.base;
    const extended =
      known === undefined
        ? await extendTranscript(withIdempotencyScope(stepContext, 'prompt'), input)
        : { base: known };
    if (!('base' in extended)) return extended;
    const { base } = extended;
    if (!asked.result) await runStartHooks(withIdempotencyScope(stepContext, 'start'));
    const listing = await gatherTools(stepContext);
    await warnOfUnpricedAgents(stepContext, listing);
    const tools = new Map(listing.tools.map((tool) => [tool.name, tool]));
    const asking = withIdempotencyScope(stepContext, 'request');
    const reply =
      asked.result ??
      (await askModel(asking, await buildRequest(asking, base, listing), {
        retried: asked.attempts > 0,
        lane: input.lane,
        tools,
      }));
    if ('toLane' in reply || 'paused' in reply) return reply;
    const message = (await store.read((db) => store.content.lastMessage(db, reply.head))) as AssistantMessage;
    const { results, correction, output, waits, ...decided } = await planFromReply(
      stepContext,
      tools,
      message,
      reply.mode,
    );

    return store.writeAs(
      stepContext.token,
      async (writer) => {
        const first = await stepResults.get(writer, step);
        if (first) return first.stepResult;
        writer.checkAlive();
        const toRun = decided.calls?.filter(({ settled }) => !settled) ?? [];
        const check = afterReply(toRun.filter((call) => !call.output).length);
        // Nobody is asked for more when the reply leaves nothing to do before the next step's own check.
        const paused = toRun.length ? await pauseAtLimits(worker, writer, check) : undefined;
        if (paused) return paused;
        if (!decided.failure) checkLimits(writer, check);
        for (const [index, result] of results) await recordResult(writer, { step, index }, result);
        const head = (await writer.content.append(
          writer.db,
          reply.head,
          correction ? [correction] : [],
        )) as string;
        writer.run.head = head;
        const verdict: StepResult = {
          head,
          usage: writer.run.usage,
          ...decided,
          policy: policyOverrides(policy, 'model'),
          lane,
        };
        claim.hasRecorded = true;
        await stepResults.write(writer, step, { stepResult: verdict, output, waits });
        return verdict;
      },
      { evenIfSuperseded: true },
    );
  };
  return worker.telemetry.within(run, () =>
    withDeadline(parent, policy.timeout + HOOKS_MARGIN_MS, timedOut, attempt),
  );
}
