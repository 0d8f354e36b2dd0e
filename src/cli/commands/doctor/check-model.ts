/**
 * The checks of one model. The first request shows whether the model answers at all, and the other checks are
 * skipped if it does not. A missing ability is a failure if an agent needs it, and a warning otherwise.
 */

import { parseReply } from '../../../activities/model/call-model.js';
import { withOutputForm } from '../../../activities/model/output-form.js';
import type { OutputMode } from '../../../agent/define/output.js';
import type { Model, ModelDelta, ModelReply, ModelRequest } from '../../../agent/types/model.js';
import { DEFAULT_POLICIES } from '../../../agent/types/policies.js';
import { priceAdvice, priceOf, priceStatusOf } from '../../../models/cost.js';
import type { CheckResult, Finding, ReportCheck } from './finding.js';
import type { PreparedAgent } from './prepare-agent.js';
import {
  modeFor,
  PROBE_TOKENS,
  type ProbeTarget,
  probeOutput,
  probeText,
  probeToolCall,
  type SendRequest,
} from './probes.js';
import { describeFailure, isAboutStreaming, ReplyUnfinishedError } from './request-failure.js';
import { CheckTimeoutError, type TimeLimit, TotalTimeoutError } from './time-limit.js';

export interface ModelUse {
  model: Model;
  /** The name of the model in the report. */
  label: string;
  /** The agents that use the model. The list is empty for a model that is checked without a file. */
  agents: PreparedAgent[];
  /** The names of the agents whose `costUsd` limit covers its requests. */
  costLimitedBy: string[];
}

export async function checkModel(use: ModelUse, limit: TimeLimit): Promise<Finding[]> {
  const { model, label, agents } = use;
  const findings: Finding[] = [];
  const report: ReportCheck = (check, outcome) =>
    void findings.push({ subject: `Model ${label}`, check, ...outcome });
  const replies: ModelReply[] = [];
  const warnings = new Set<string>();
  const send: SendRequest = async (request) => {
    const reply = await sendWithinLimit(model, request, limit);
    replies.push(reply);
    for (const warning of reply.warnings ?? []) warnings.add(warning);
    return reply;
  };
  const target: ProbeTarget = { model, send, settings: { maxTokens: PROBE_TOKENS } };

  if (await checkStream(target, agents, report)) {
    // The agents' own requests are sent before the other probes, because they matter most if the time runs out.
    const sent = agents.map(
      async (agent) => [agent, await sendAgentRequest(agent, target, warnings)] as const,
    );
    for (const [{ agent }, outcome] of await Promise.all(sent))
      if (outcome) report(`agent ${agent.name}`, outcome);
    await checkToolsAndOutput(target, agents, report);
  } else {
    report('other requests', {
      status: 'skip',
      message: 'They were not sent, since the first one failed.',
    });
  }
  for (const message of warnings) report('warning', { status: 'warn', message });
  const price = await checkPrice(use, replies);
  if (price) report('price', price);
  return findings;
}

async function sendWithinLimit(
  model: Model,
  request: ModelRequest,
  limit: TimeLimit,
): ReturnType<SendRequest> {
  let pieces = 0;
  let hasBegun = false;
  const onDelta = ({ type }: ModelDelta) => {
    hasBegun = true;
    if (type === 'text') pieces++;
  };
  const idleTimeoutMs = DEFAULT_POLICIES.model.idleTimeout;
  try {
    const reply = await limit.run(async (signal) =>
      model.request(request, { signal, step: 1, idleTimeoutMs, onDelta }),
    );
    return { ...parseReply(reply, 'The reply'), pieces };
  } catch (error) {
    throw hasBegun && (error instanceof CheckTimeoutError || error instanceof TotalTimeoutError)
      ? new ReplyUnfinishedError()
      : error;
  }
}

function warnIfUnneeded(outcome: CheckResult, isNeeded: boolean): CheckResult {
  if (outcome.status !== 'fail' || isNeeded) return outcome;
  return { status: 'warn', message: `No agent here needs this. ${outcome.message}` };
}

/**
 * Returns whether the model answers. If it answers only without streaming, this turns streaming off in `target`.
 */
async function checkStream(
  target: ProbeTarget,
  agents: PreparedAgent[],
  report: ReportCheck,
): Promise<boolean> {
  const { model } = target;
  const isNeeded = agents.length === 0 || agents.some(({ agent }) => agent.settings.stream !== false);
  let failure: unknown;
  try {
    report('stream', await probeText(target));
    return true;
  } catch (error) {
    failure = error;
  }
  if (failure instanceof ReplyUnfinishedError) {
    report('stream', { status: 'pass', message: 'The reply was still arriving when the time ran out.' });
    return true;
  }

  if (!isNeeded || isAboutStreaming(failure)) {
    const settings = { ...target.settings, stream: false };
    const unstreamed = await probeText({ ...target, settings }).catch(() => undefined);
    if (unstreamed) {
      const fix = 'It does answer without streaming: give its agents the setting "stream: false".';
      report('stream', warnIfUnneeded(describeFailure(failure, model, fix), isNeeded));
      target.settings = settings;
      return true;
    }
  }
  report('stream', describeFailure(failure, model));
  return false;
}

async function sendAgentRequest(
  { agent, request: shared, leftOut }: PreparedAgent,
  { model, send }: ProbeTarget,
  warnings: Set<string>,
): Promise<CheckResult | undefined> {
  if (!shared) return undefined;
  try {
    const { mode, request, warning } = withOutputForm(agent.output, model, shared);
    if (warning) warnings.add(warning);
    const safe = withoutHostedTools(request);
    const lacks =
      JSON.stringify(safe) === JSON.stringify(request)
        ? leftOut
        : [...leftOut, 'the tools that the provider would run'];
    await send(safe).catch((error) => {
      // A reply that has begun shows that the request was accepted.
      if (!(error instanceof ReplyUnfinishedError)) throw error;
    });
    const tools = `${shared.tools.length} ${shared.tools.length === 1 ? 'tool' : 'tools'}`;
    const output = agent.output.json ? ` and its output schema in ${mode} mode` : '';
    const unchecked = lacks.length ? ` Not checked: ${lacks.join(', ')}.` : '';
    return {
      status: 'pass',
      message: `The server accepted its settings, with ${tools}${output}.${unchecked}`,
    };
  } catch (error) {
    return describeFailure(
      error,
      model,
      "Change the agent's tool, output schema or setting that the server objects to.",
    );
  }
}

/**
 * Removes the tools that a provider would run itself during the request, including its calls to MCP servers. Only
 * `memory` stays, because the worker runs it.
 */
function withoutHostedTools(request: ModelRequest): ModelRequest {
  const { providerTools, settings } = request;
  const providerOptions =
    settings.providerOptions &&
    Object.fromEntries(
      Object.entries(settings.providerOptions).map(([name, { tools: _, mcp_servers: __, ...rest }]) => [
        name,
        rest,
      ]),
    );
  return {
    ...request,
    providerTools: providerTools?.filter(({ type }) => type === 'memory'),
    settings: { ...settings, providerOptions },
  };
}

async function checkToolsAndOutput(
  target: ProbeTarget,
  agents: PreparedAgent[],
  report: ReportCheck,
): Promise<void> {
  const { model } = target;
  const hasNoAgents = agents.length === 0;
  const toolFix = 'Choose a model that takes tools, or turn on tool calling in its server.';
  const called = await probeToolCall(target).catch((error) => describeFailure(error, model, toolFix));
  const hasTools = agents.some(({ agent }) => !agent.flow && agent.tools.length > 0);
  report('tool call', warnIfUnneeded(called, hasNoAgents || hasTools));

  const wanted: OutputMode[] = hasNoAgents
    ? ['tool']
    : agents.flatMap(({ agent: { output } }) => (output.json ? [output.mode] : []));
  const needed = wanted.map((mode) => modeFor(target, mode));
  const modes = new Set(needed.length ? needed : [modeFor(target, 'tool')]);
  for (const mode of modes) {
    const outcome = await probeOutput(target, mode).catch((error) =>
      describeFailure(error, model, 'Choose another outputMode, or another model.'),
    );
    report(`${mode} output`, warnIfUnneeded(outcome, needed.includes(mode)));
    // If this mode fails, another is tried too, so that the report can say whether it would work.
    if (outcome.status !== 'pass') modes.add(modeFor(target, mode === 'tool' ? 'native' : 'tool'));
  }
}

/** Returns nothing for a model whose cost is known. */
async function checkPrice(
  { model, costLimitedBy }: ModelUse,
  replies: ModelReply[],
): Promise<CheckResult | undefined> {
  const status = await priceStatusOf(model);
  if (status === 'known') return undefined;
  // A gateway's reply may state its cost, or name a model that has a price.
  if (status !== 'none' && replies.length === 0) return undefined;
  for (const { usage, model: answeredBy } of replies)
    if (usage && (await priceOf(model, usage, answeredBy)) !== null) return undefined;
  return costLimitedBy.length
    ? {
        status: 'fail',
        message: `It has no price, so the costUsd limit of ${costLimitedBy.join(', ')} cannot be kept. ${priceAdvice(model)}`,
      }
    : {
        status: 'warn',
        message: `It has no price, so the cost of its runs is not known. ${priceAdvice(model)}`,
      };
}
