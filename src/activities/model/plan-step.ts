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
import type { StepContext } from '../context/step-context.js';
import { recordedResult } from '../run/recorded-results.js';
import { type CallResult, correction, outcomeOf } from '../tool/results.js';
import { checkArgs, checkOutput, checkOutputCall, needsApproval } from './check-output.js';
import { callDispatchOf } from './choose-models.js';
import { offeredInJson } from './output-form.js';

/** Keeps a step well inside Temporal's limits on pending activities and on the size of a verdict. */
export const MAX_CALLS_PER_REPLY = 500;

export interface StepPlan extends Omit<StepResult, 'head' | 'usage' | 'policy'> {
  /** Results for the calls that need no activity, by their place in the reply. */
  results: Map<number, CallResult>;
  /** For a reply without calls: what to tell the model, or else the output. */
  correction?: UserMessage;
  output?: Json;
  waits?: Record<number, WaitPolicy>;
}

/** Decides what a reply means: an output, calls to make, a correction, or the end of the road. */
export async function planFromReply(
  stepContext: StepContext,
  tools: Map<string, Tool>,
  reply: AssistantMessage,
  mode: OutputMode = 'tool',
): Promise<StepPlan> {
  const { corrections, endStrategy } = stepContext.agent;
  const calls = callsOf(reply.parts);
  // A refused or filtered reply may hold calls from before the refusal, and none of them may run.
  const judgement =
    calls.length && reply.finishReason !== 'content_filter'
      ? await planFromCalls(stepContext, tools, calls)
      : await planFromText(stepContext, reply, mode);
  if (corrections.output !== 1) judgement.outputBudget = corrections.output;
  if (endStrategy !== 'graceful') judgement.endStrategy = endStrategy;
  return judgement;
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
  // A model that was asked for a picture may have nothing to say beside it.
  const empty = !text.trim() && !(plan.text && parts.some(({ type }) => type === 'file'));
  if (finishReason === 'content_filter') {
    const said = text.trim() ? ` It said: ${clip(text, 300)}` : '';
    return failed({
      code: 'content_filter',
      message: `The model refused, or its reply was filtered.${said}`,
    });
  }
  if (finishReason === 'length' && empty) {
    const message = 'The model reached its length limit before it gave an answer. Raise settings.maxTokens.';
    return failed({ code: 'reply_too_long', message });
  }

  const inJson = mode !== 'tool' && plan.json !== undefined;
  const viaTool = `Call ${plan.tools.map(({ spec }) => spec.name).join(' or ')} to give the result.`;
  const ask = inJson
    ? 'Answer in JSON, or call a tool.'
    : plan.text
      ? 'Answer with text, or call a tool.'
      : viaTool;
  const offered = inJson ? offeredInJson(plan, text) : plan.text && { member: plan.text, value: text };
  const judged =
    offered && !empty
      ? await checkOutput(stepContext, offered)
      : { problem: `${empty ? 'The reply was empty.' : 'Plain text is not accepted as the result.'} ${ask}` };
  if ('output' in judged) return { text: { outcome: 'success' }, output: judged.output, results: new Map() };
  const told: UserMessage = {
    role: 'user',
    parts: [{ type: 'text', text: judged.problem }],
    correction: true,
  };
  return { text: correction(judged.problem), correction: told, results: new Map() };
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

  // An output is settled here unless it has to take its turn among ordinary calls.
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
        const vetted = tool
          ? await validateCall(stepContext, tool, call)
          : { problem: noSuchTool(call, stepContext, tools) };
        if ('problem' in vetted) result = { message: resultFor(call, 'correction', vetted.problem) };
        else result = await recordedResult(stepContext, call, tool);
        if (!result && 'gated' in vetted && vetted.gated) plan.approval = true;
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
  return { calls: plans, results: inOrder, ...(Object.keys(waits).length > 0 && { waits }) };
}

/** Arguments are checked first, so that nobody is asked to approve a call that cannot run. */
async function validateCall(
  stepContext: StepContext,
  tool: ToolRuntime,
  call: ToolCallPart,
): Promise<{ gated: boolean } | { problem: string }> {
  const checked = await checkArgs(stepContext, tool.checkArgs, call, call.args);
  return checked.ok ? { gated: await needsApproval(stepContext, tool, checked.value) } : checked;
}

function noSuchTool(call: ToolCallPart, { agent }: StepContext, tools: Map<string, Tool>): string {
  const names = [
    ...[...tools.values()].filter(({ hidden }) => !hidden).map(({ name }) => name),
    ...agent.output.tools.map(({ spec }) => spec.name),
  ];
  const instead = names.length ? `The tools are: ${names.join(', ')}.` : 'There are no tools.';
  return `There is no tool named ${JSON.stringify(clip(call.name, 200))}. ${instead}`;
}
