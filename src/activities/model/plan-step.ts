import type { OutputMode } from '../../agent/define/output.js';
import type { Tool, ToolRuntime } from '../../agent/define/tool.js';
import type { PlannedCall, StepResult } from '../../agent/loop/protocol.js';
import type { Failure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import {
  type AssistantMessage,
  callsOf,
  resultFor,
  type ToolCallPart,
  textOf,
  type UserMessage,
} from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import type { WaitPolicy } from '../../agent/types/waits.js';
import type { ApprovalTerms } from '../../store/records/replies.js';
import type { StepContext } from '../context/step-context.js';
import { recordedResult } from '../run/recorded-results.js';
import { type CallResult, correction, outcomeOf } from '../tool/results.js';
import { approvalTermsOf } from './approval-terms.js';
import { checkArgs, checkOutput, checkOutputCall, needsApproval } from './check-output.js';
import { callDispatchOf } from './choose-models.js';
import { outputInJson } from './output-form.js';

/** Keeps a step well within Temporal's limits on pending activities and on the size of an activity's result. */
export const MAX_CALLS_PER_REPLY = 500;

export interface StepPlan extends Omit<StepResult, 'head' | 'usage' | 'policy'> {
  /** The results of the calls that need no activity, by the call's index in the reply. */
  results: Map<number, CallResult>;
  /** For a reply without calls whose text is not a valid output: the message that tells the model so. */
  correction?: UserMessage;
  /** For a reply without calls whose text is a valid output: that output. */
  output?: Json;
  /** The wait policy of each call that has one, by the call's index. */
  waits?: Record<number, WaitPolicy>;
  /** The terms of each call's approval, for the calls that have any, by the call's index. */
  terms?: Record<number, ApprovalTerms>;
}

/** Decides what follows from a reply: an output, calls to run, a correction, or the run's failure. */
export async function planFromReply(
  stepContext: StepContext,
  tools: Map<string, Tool>,
  reply: AssistantMessage,
  mode: OutputMode = 'tool',
): Promise<StepPlan> {
  const { corrections, endStrategy } = stepContext.agent;
  const calls = callsOf(reply.parts);
  // A refused or filtered reply may contain calls from before the refusal. None of them may run.
  const stepPlan =
    calls.length && reply.finishReason !== 'content_filter'
      ? await planFromCalls(stepContext, tools, calls)
      : await planFromText(stepContext, reply, mode);
  if (corrections.output !== 1) stepPlan.outputBudget = corrections.output;
  if (endStrategy !== 'graceful') stepPlan.endStrategy = endStrategy;
  return stepPlan;
}

function failed(failure: Failure): StepPlan {
  return { failure, results: new Map() };
}

async function planFromText(
  stepContext: StepContext,
  { parts, finishReason }: AssistantMessage,
  mode: OutputMode,
): Promise<StepPlan> {
  const text = textOf(parts);
  const plan = stepContext.agent.output;
  // A reply with a file and no text is not empty: a model that was asked for an image may send only the image.
  const empty = !text.trim() && !(plan.text && parts.some(({ type }) => type === 'file'));
  if (finishReason === 'content_filter') {
    const quote = text.trim() ? ` It said: ${clip(text, 300)}` : '';
    return failed({
      code: 'content_filter',
      message: `The model refused, or its reply was filtered.${quote}`,
    });
  }
  if (finishReason === 'length' && empty) {
    const message = 'The model reached its length limit before it gave an answer. Raise settings.maxTokens.';
    return failed({ code: 'reply_too_long', message });
  }

  const inJson = mode !== 'tool' && plan.json !== undefined;
  const outputToolHint = `Call ${plan.tools.map(({ spec }) => spec.name).join(' or ')} to give the result.`;
  const hint = inJson
    ? 'Answer in JSON, or call a tool.'
    : plan.text
      ? 'Answer with text, or call a tool.'
      : outputToolHint;
  const proposed = inJson ? outputInJson(plan, text) : plan.text && { member: plan.text, value: text };
  const checked =
    proposed && !empty
      ? await checkOutput(stepContext, proposed)
      : {
          problem: `${empty ? 'The reply was empty.' : 'Plain text is not accepted as the result.'} ${hint}`,
        };
  if ('output' in checked)
    return { text: { outcome: 'success' }, output: checked.output, results: new Map() };
  const correctionMessage: UserMessage = {
    role: 'user',
    parts: [{ type: 'text', text: checked.problem }],
    correction: true,
  };
  return { text: correction(checked.problem), correction: correctionMessage, results: new Map() };
}

async function planFromCalls(
  stepContext: StepContext,
  tools: Map<string, Tool>,
  calls: ToolCallPart[],
): Promise<StepPlan> {
  if (calls.length > MAX_CALLS_PER_REPLY) {
    const message = `The model made ${calls.length} calls in one reply, and ${MAX_CALLS_PER_REPLY} is the most allowed.`;
    return failed({ code: 'limit_exceeded', message });
  }
  const { worker, agent } = stepContext;
  const outputTool = (call: ToolCallPart) => agent.output.tools.find(({ spec }) => spec.name === call.name);
  const results = new Map<number, CallResult>();

  // Output calls are checked here if the end strategy is `early` or the reply has no other calls. Otherwise the
  // workflow runs them in order with the other calls.
  let hasOutput = false;
  if (agent.endStrategy === 'early' || calls.every(outputTool)) {
    for (const [index, call] of calls.entries()) {
      const tool = outputTool(call);
      if (!tool || (hasOutput && agent.endStrategy !== 'exhaustive')) continue;
      const result = await checkOutputCall(stepContext, tool, call);
      results.set(index, result);
      hasOutput ||= result.output !== undefined;
    }
  }

  const waits: Record<number, WaitPolicy> = {};
  const terms: Record<number, ApprovalTerms> = {};
  const plans = await Promise.all(
    calls.map(async (call, index): Promise<PlannedCall> => {
      const tool = tools.get(call.name)?.runtime;
      const budget = tool?.corrections ?? agent.corrections.tools;
      const plan: PlannedCall = { tool: clip(call.name, 64) || '(unnamed)' };
      if (outputTool(call)) plan.output = true;
      else if (budget !== 1) plan.budget = budget;

      if (tool?.offered) plan.offered = true;

      let result = results.get(index);
      if (hasOutput)
        result ??= { message: resultFor(call, 'skipped', 'Not run, because the result had been given.') };
      if (!result && !plan.output) {
        const validated = tool
          ? await validateCall(stepContext, tool, call)
          : { problem: noSuchTool(call, stepContext, tools) };
        if ('problem' in validated) result = { message: resultFor(call, 'correction', validated.problem) };
        else result = await recordedResult(stepContext, call, tool);
        if (!result && 'approval' in validated && validated.approval) {
          plan.approval = true;
          if (Object.keys(validated.approval).length) terms[index] = validated.approval;
        }
      }
      if (result) {
        results.set(index, result);
        return { ...plan, settled: outcomeOf(result.message) };
      }
      if (agent.waits || tool?.waits) waits[index] = { ...agent.waits, ...tool?.waits };
      return { ...plan, ...callDispatchOf(worker, agent, tool) };
    }),
  );
  const inOrder = new Map([...results].sort(([a], [b]) => a - b));
  return {
    calls: plans,
    results: inOrder,
    ...(Object.keys(waits).length > 0 && { waits }),
    ...(Object.keys(terms).length > 0 && { terms }),
  };
}

/** Validates the arguments before the approval rule runs, so that nobody is asked to approve a call that cannot run. */
async function validateCall(
  stepContext: StepContext,
  tool: ToolRuntime,
  call: ToolCallPart,
): Promise<{ approval?: ApprovalTerms } | { problem: string }> {
  const checked = await checkArgs(stepContext, tool.checkArgs, call, call.args);
  if (!checked.ok) return checked;
  if (!(await needsApproval(stepContext, tool, checked.value))) return {};
  return { approval: await approvalTermsOf(stepContext, tool, checked.value) };
}

function noSuchTool(call: ToolCallPart, { agent }: StepContext, tools: Map<string, Tool>): string {
  const names = [
    ...[...tools.values()].filter(({ hidden }) => !hidden).map(({ name }) => name),
    ...agent.output.tools.map(({ spec }) => spec.name),
  ];
  const hint = names.length ? `The tools are: ${names.join(', ')}.` : 'There are no tools.';
  return `There is no tool named ${JSON.stringify(clip(call.name, 200))}. ${hint}`;
}
