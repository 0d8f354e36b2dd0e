/**
 * Reports what a transaction has logged, once it has committed. The log takes each of these events once, however
 * often a workflow is replayed or an activity is retried, so none is reported twice.
 */

import { isMadeByWorkflow } from '../agent/types/built-in-steps.js';
import type { Failure } from '../agent/types/errors.js';
import { subtractUsage, toUsage, type Usage } from '../agent/types/usage.js';
import type { Decision, Wait } from '../agent/types/waits.js';
import type { RunWriter } from '../store/records/run-writer.js';
import type { RunRecord, Turn } from '../store/records/runs.js';
import { ofAgent, ofCall, ofTotals, verdictOf } from './attributes.js';
import { spanOf } from './ids.js';
import { type Instruments, logAbout, markFailed, wasStopped } from './instruments.js';

interface End {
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
        runEnded(instruments, run, event);
        break;
      case 'turn-completed':
      case 'turn-failed':
        announceEnd(instruments, 'turn', run, event);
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
        logAbout(run, 'info', 'Wait opened', aboutWait(event.wait));
        break;
      case 'wait-decided': {
        const wait = savedWaits.get(event.waitId);
        if (wait) waitDecided(instruments, run, wait, event.decision);
      }
    }
  }
}

function stateOf({ error }: End): string {
  return error ? (wasStopped(error) ? 'cancelled' : 'failed') : 'completed';
}

function announceEnd(
  { metrics, capture }: Instruments,
  what: 'run' | 'turn',
  run: RunRecord,
  end: End,
): void {
  const { error, usage } = end;
  const state = stateOf(end);
  metrics?.ended(what, run.agent, state);
  logAbout(run, state === 'failed' ? 'warn' : 'info', `${what === 'run' ? 'Run' : 'Turn'} ${state}`, {
    usage,
    ...(error && { error: { ...error, message: capture.messageOf(error) } }),
  });
}

function runEnded(instruments: Instruments, run: RunRecord, end: End): void {
  announceEnd(instruments, 'run', run, end);
  const { turn, caller, retriedAt } = run.attributes;
  // A conversation's turns have their spans already, unless this has cut one short.
  if (turn?.open) {
    sendAgentSpan(instruments, run, { ...end, usage: toUsage(subtractUsage(run.usage, turn.usage)) }, turn);
  } else if (!turn) sendAgentSpan(instruments, run, end);

  if (!caller?.call || retriedAt || !instruments.tracing.takesIds(run)) return;
  const { tool, id, step, startedAt, parentId } = caller.call;
  const attributes = {
    ...ofCall(tool, id, step),
    'perdure.run.id': run.attributes.above?.at(-1),
    'perdure.tool.outcome': 'delegated',
  };
  const place = { ids: caller, parent: { traceId: caller.traceId, spanId: parentId } };
  instruments.tracing
    .recall(run, `execute_tool ${tool}`, { attributes, startTime: new Date(startedAt) }, place)
    ?.end(new Date());
}

function sendAgentSpan({ tracing, capture }: Instruments, run: RunRecord, end: End, turn?: Turn): void {
  const { above, caller, retriedAt, retries } = run.attributes;
  const [name, identity] = ofAgent(run);
  const options = {
    startTime: new Date(turn?.startedAt ?? retriedAt ?? run.startedAt),
    attributes: {
      ...identity,
      ...ofTotals(end.usage),
      'perdure.state': stateOf(end),
      'perdure.turn': turn?.number,
      'perdure.retry': retriedAt ? retries : undefined,
    },
    links: caller && !above && (turn?.number ?? 1) === 1 ? [{ context: { ...caller, traceFlags: 0 } }] : [],
  };
  const span = tracing.recall(run, name, options, { ids: spanOf(run, turn), parent: above && caller });
  if (end.error) markFailed(span, capture, end.error);
  span?.end(new Date());
}

function aboutWait({ id, kind, tool, step }: Wait) {
  return { waitId: id, kind, tool, step };
}

function waitDecided({ tracing, metrics }: Instruments, run: RunRecord, wait: Wait, given: Decision): void {
  const decision = verdictOf(given);
  const startTime = new Date(wait.openedAt);
  // Two workers' clocks may differ by more than a quick decision takes.
  const millis = Math.max(0, Date.parse(given.at) - startTime.getTime());
  metrics?.waitDecided(wait.kind, decision, millis / 1000);
  logAbout(run, 'info', 'Wait decided', { ...aboutWait(wait), decision });
  const attributes = {
    'perdure.wait.id': wait.id,
    'perdure.wait.kind': wait.kind,
    'perdure.wait.tool': wait.tool,
    'perdure.wait.decision': decision,
    'perdure.step': wait.step,
  };
  tracing
    .recall(run, `wait ${wait.kind}`, { attributes, startTime }, { parent: spanOf(run) })
    ?.end(new Date(startTime.getTime() + millis));
}
