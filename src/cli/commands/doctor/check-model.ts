/**
 * The checks of one model. The first request shows whether the model answers at all, and the rest are skipped if
 * it does not. What a model cannot do is a failure if one of its agents needs it, and a warning if none does.
 */
import { parseReply } from '../../../activities/model/call-model.js';
import { withOutputForm } from '../../../activities/model/output-form.js';
import type { OutputMode } from '../../../agent/define/output.js';
import { ModelError } from '../../../agent/types/errors.js';
import type { Model, ModelDelta, ModelReply, ModelRequest } from '../../../agent/types/model.js';
import { DEFAULT_POLICIES } from '../../../agent/types/policies.js';
import { priceAdvice, priceOf, priceStatusOf } from '../../../models/cost.js';
import type { Finding, Outcome } from './finding.js';
import type { PreparedAgent } from './prepare-agent.js';
import {
  type Ask,
  modeFor,
  PROBE_TOKENS,
  type Probed,
  probeOutput,
  probeText,
  probeToolCall,
} from './probes.js';
import { describeFailure, StillWriting } from './request-failure.js';
import { OutOfTime, TimedOut, type TimeLimit } from './time-limit.js';

export interface ModelUse {
  model: Model;
  /** How the report names it. */
  label: string;
  /** None, for a model that is checked without a file. */
  agents: PreparedAgent[];
  /** The names of the agents whose `costUsd` limit covers its requests. */
  costLimitedBy: string[];
}

type Report = (check: string, outcome: Outcome) => void;

export async function checkModel(use: ModelUse, limit: TimeLimit): Promise<Finding[]> {
  const { model, label, agents } = use;
  const findings: Finding[] = [];
  const report: Report = (check, outcome) =>
    void findings.push({ subject: `Model ${label}`, check, ...outcome });
  const replies: ModelReply[] = [];
  const warnings = new Set<string>();
  const ask: Ask = async (request) => {
    const reply = await send(model, request, limit);
    replies.push(reply);
    for (const warning of reply.warnings ?? []) warnings.add(warning);
    return reply;
  };
  const probed: Probed = { model, ask, settings: { maxTokens: PROBE_TOKENS } };

  if (await checkStream(probed, agents, report)) {
    // These come before the other probes, as they matter most if the time runs out.
    const sent = agents.map(
      async (agent) => [agent, await sendAgentRequest(agent, probed, warnings)] as const,
    );
    for (const [{ agent }, outcome] of await Promise.all(sent))
      if (outcome) report(`agent ${agent.name}`, outcome);
    await checkAbilities(probed, agents, report);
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

async function send(model: Model, request: ModelRequest, limit: TimeLimit): ReturnType<Ask> {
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
    throw hasBegun && (error instanceof TimedOut || error instanceof OutOfTime) ? new StillWriting() : error;
  }
}

function unlessUnneeded(outcome: Outcome, isNeeded: boolean): Outcome {
  if (outcome.status !== 'fail' || isNeeded) return outcome;
  return { status: 'warn', message: `No agent here needs this. ${outcome.message}` };
}

/** Returns whether the model answers. If it does so only unstreamed, the later probes are not streamed either. */
async function checkStream(probed: Probed, agents: PreparedAgent[], report: Report): Promise<boolean> {
  const { model } = probed;
  const isNeeded = agents.length === 0 || agents.some(({ agent }) => agent.settings.stream !== false);
  let failure: unknown;
  try {
    report('stream', await probeText(probed));
    return true;
  } catch (error) {
    failure = error;
  }
  if (failure instanceof StillWriting) {
    report('stream', { status: 'pass', message: 'The reply was still arriving when the time ran out.' });
    return true;
  }

  if (!isNeeded || (failure instanceof ModelError && /\bstream/i.test(failure.message))) {
    const settings = { ...probed.settings, stream: false };
    const unstreamed = await probeText({ ...probed, settings }).catch(() => undefined);
    if (unstreamed) {
      const fix = 'It does answer without streaming: give its agents the setting "stream: false".';
      report('stream', unlessUnneeded(describeFailure(failure, model, fix), isNeeded));
      probed.settings = settings;
      return true;
    }
  }
  report('stream', describeFailure(failure, model));
  return false;
}

async function sendAgentRequest(
  { agent, request: shared, leftOut }: PreparedAgent,
  { model, ask }: Probed,
  warnings: Set<string>,
): Promise<Outcome | undefined> {
  if (!shared) return undefined;
  try {
    const { mode, request, warning } = withOutputForm(agent.output, model, shared);
    if (warning) warnings.add(warning);
    const safe = withoutHostedTools(request);
    const lacks =
      JSON.stringify(safe) === JSON.stringify(request)
        ? leftOut
        : [...leftOut, 'the tools that the provider would run'];
    await ask(safe).catch((error) => {
      // A reply that has begun shows that the request was accepted.
      if (!(error instanceof StillWriting)) throw error;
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

/** A provider runs its own tools, and calls MCP servers, during the request. Only `memory` is run by the worker. */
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

async function checkAbilities(probed: Probed, agents: PreparedAgent[], report: Report): Promise<void> {
  const { model } = probed;
  const isAlone = agents.length === 0;
  const toolFix = 'Choose a model that takes tools, or turn on tool calling in its server.';
  const called = await probeToolCall(probed).catch((error) => describeFailure(error, model, toolFix));
  const hasTools = agents.some(({ agent }) => !agent.flow && agent.tools.length > 0);
  report('tool call', unlessUnneeded(called, isAlone || hasTools));

  const wanted: OutputMode[] = isAlone
    ? ['tool']
    : agents.flatMap(({ agent: { output } }) => (output.json ? [output.mode] : []));
  const needed = wanted.map((mode) => modeFor(probed, mode));
  const modes = new Set(needed.length ? needed : [modeFor(probed, 'tool')]);
  for (const mode of modes) {
    const outcome = await probeOutput(probed, mode).catch((error) =>
      describeFailure(error, model, 'Choose another outputMode, or another model.'),
    );
    report(`${mode} output`, unlessUnneeded(outcome, needed.includes(mode)));
    // The report can then say whether another mode would do.
    if (outcome.status !== 'pass') modes.add(modeFor(probed, mode === 'tool' ? 'native' : 'tool'));
  }
}

/** Gives nothing for a model whose cost is known. */
async function checkPrice(
  { model, costLimitedBy }: ModelUse,
  replies: ModelReply[],
): Promise<Outcome | undefined> {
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
