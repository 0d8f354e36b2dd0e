/**
 * Reports a transaction's events as metrics, log lines and spans, once it has committed. The event log stores
 * each of these events once, however often a workflow is replayed or an activity is retried, so no event is
 * reported twice.
 */

import { isMadeByWorkflow } from '../agent/types/built-in-steps.js';
import type { Failure } from '../agent/types/errors.js';
import { subtractUsage, toUsage, type Usage } from '../agent/types/usage.js';
import type { Decision, Wait } from '../agent/types/waits.js';
import type { Turn } from '../store/records/attributes.js';
import type { RunWriter } from '../store/records/run-writer.js';
import type { RunRecord } from '../store/records/runs.js';
import { agentSpanOf, callAttributes, decisionLabel, totalAttributes } from './attributes.js';
import { spanOf } from './ids.js';
import { type Instruments, logAbout, markFailed, wasCancelled } from './instruments.js';

interface RunEnd {
  usage: Usage;
  error?: Failure;
}

export function reportMilestones(instruments: Instruments, { run, emitted, savedWaits }: RunWriter): void {
  const { metrics } = instruments;
  for (const { event, turn } of emitted) {
    switch (event.type) {
      case 'run-completed':
      case 'run-failed':
      case 'run-cancelled':
        // A run that was reopened to be compensated logs its end a second time, and has been reported already.
        if (!run.attributes.compensation?.reopenedAt) runEnded(instruments, run, event);
        break;
      case 'compensation-started':
        logAbout(run, 'info', 'Compensation started', {});
        break;
      case 'compensation-ended':
        compensationEnded(instruments, run, event.state);
        break;
      case 'turn-completed':
      case 'turn-failed':
        reportEnd(instruments, 'turn', run, event);
        sendAgentSpan(instruments, run, event, turn);
        break;
      case 'tool-finished':
        if ('result' in event && !isMadeByWorkflow(event.result.tool))
          metrics?.called(event.result.tool, event.result.outcome);
        break;
      case 'tool-errored':
        metrics?.errored(event.tool);
        break;
      case 'wait-opened':
        metrics?.waitOpened(event.wait.kind);
        logAbout(run, 'info', 'Wait opened', waitFields(event.wait));
        break;
      case 'wait-decided': {
        const wait = savedWaits.get(event.waitId);
        if (wait) waitDecided(instruments, run, wait, event.decision);
      }
    }
  }
}

function stateOf({ error }: RunEnd): string {
  return error ? (wasCancelled(error) ? 'cancelled' : 'failed') : 'completed';
}

function reportEnd(
  { metrics, capture }: Instruments,
  what: 'run' | 'turn',
  run: RunRecord,
  end: RunEnd,
): void {
  const { error, usage } = end;
  const state = stateOf(end);
  metrics?.ended(what, run.agent, state);
  logAbout(run, state === 'failed' ? 'warn' : 'info', `${what === 'run' ? 'Run' : 'Turn'} ${state}`, {
    usage,
    ...(error && { error: { ...error, message: capture.messageOf(error) } }),
  });
}

function runEnded(instruments: Instruments, run: RunRecord, end: RunEnd): void {
  reportEnd(instruments, 'run', run, end);
  const { turn, caller, retriedAt } = run.attributes;
  // Each finished turn of a conversation already has a span. Only a turn that the run's end cut short still
  // needs one.
  if (turn?.open) {
    sendAgentSpan(instruments, run, { ...end, usage: toUsage(subtractUsage(run.usage, turn.usage)) }, turn);
  } else if (!turn) sendAgentSpan(instruments, run, end);

  if (!caller?.call || retriedAt || !instruments.tracing.acceptsIds(run)) return;
  const { tool, id, step, startedAt, parentId } = caller.call;
  const attributes = {
    ...callAttributes(tool, id, step),
    'perdure.run.id': run.attributes.ancestors?.at(-1),
    'perdure.tool.outcome': 'delegated',
  };
  const place = { ids: caller, parent: { traceId: caller.traceId, spanId: parentId } };
  instruments.tracing
    .startAfterTheFact(run, `execute_tool ${tool}`, { attributes, startTime: new Date(startedAt) }, place)
    ?.end(new Date());
}

/** The compensation of a reopened run has a span of its own. Any other is part of the run's span. */
function compensationEnded({ metrics, tracing }: Instruments, run: RunRecord, state: string): void {
  metrics?.compensated(run.agent, state);
  logAbout(run, state === 'completed' ? 'info' : 'warn', `Compensation ${state}`, {});
  const reopenedAt = run.attributes.compensation?.reopenedAt;
  if (!reopenedAt) return;
  const options = {
    startTime: new Date(reopenedAt),
    attributes: { 'gen_ai.agent.name': run.agent, 'perdure.compensation.state': state },
  };
  tracing.startAfterTheFact(run, `compensate ${run.agent}`, options, { ids: spanOf(run) })?.end(new Date());
}

function sendAgentSpan({ tracing, capture }: Instruments, run: RunRecord, end: RunEnd, turn?: Turn): void {
  const { ancestors, caller, retriedAt, epoch } = run.attributes;
  const [name, identity] = agentSpanOf(run);
  const options = {
    startTime: new Date(turn?.startedAt ?? retriedAt ?? run.startedAt),
    attributes: {
      ...identity,
      ...totalAttributes(end.usage),
      'perdure.state': stateOf(end),
      'perdure.turn': turn?.number,
      'perdure.retry': retriedAt ? epoch : undefined,
    },
    links:
      caller && !ancestors && (turn?.number ?? 1) === 1 ? [{ context: { ...caller, traceFlags: 0 } }] : [],
  };
  const span = tracing.startAfterTheFact(run, name, options, {
    ids: spanOf(run, turn),
    parent: ancestors && caller,
  });
  if (end.error) markFailed(span, capture, end.error);
  span?.end(new Date());
}

function waitFields({ id, kind, tool, step }: Wait) {
  return { waitId: id, kind, tool, step };
}

function waitDecided({ tracing, metrics }: Instruments, run: RunRecord, wait: Wait, given: Decision): void {
  const decision = decisionLabel(given);
  const startTime = new Date(wait.openedAt);
  // Two workers' clocks may differ by more than a quick decision takes.
  const millis = Math.max(0, Date.parse(given.at) - startTime.getTime());
  metrics?.waitDecided(wait.kind, decision, millis / 1000);
  logAbout(run, 'info', 'Wait decided', { ...waitFields(wait), decision });
  const attributes = {
    'perdure.wait.id': wait.id,
    'perdure.wait.kind': wait.kind,
    'perdure.wait.tool': wait.tool,
    'perdure.wait.decision': decision,
    'perdure.step': wait.step,
  };
  tracing
    .startAfterTheFact(run, `wait ${wait.kind}`, { attributes, startTime }, { parent: spanOf(run) })
    ?.end(new Date(startTime.getTime() + millis));
}
