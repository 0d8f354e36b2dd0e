/** Reads from a run's events which calls the run made, and how long it worked. */

import { isBuiltIn } from '../agent/types/built-in-steps.js';
import type { EventBody, RunEvent } from '../agent/types/events.js';
import { callsOf, type Message } from '../agent/types/messages.js';
import type { Wait } from '../agent/types/waits.js';
import type { TrialCall } from './types.js';

interface Entry {
  event: EventBody;
  at: number;
  /** Identifies a step across the run and its sub-agents. */
  stepKey: string;
  subAgent?: string;
}

function flatten(events: readonly RunEvent[]): Entry[] {
  const subAgentRunIds = new Set(
    events.flatMap((event) => (event.type === 'sub-agent' ? [event.runId] : [])),
  );
  return events.map((logged) => {
    const wrapper = logged.type === 'sub-agent' ? logged : undefined;
    const event = wrapper?.event ?? logged;
    const wait = event.type === 'wait-opened' ? event.wait : undefined;
    const runId = wrapper?.runId ?? (wait && subAgentRunIds.has(wait.runId) ? wait.runId : '');
    const step = wait?.step ?? ('step' in event ? event.step : 0);
    return { event, at: Date.parse(logged.at), stepKey: `${runId}/${step}`, subAgent: wrapper?.agent };
  });
}

/**
 * Lists the calls by step, and within a step in the model's order, since parallel calls may finish in any
 * order.
 */
export function callsMadeIn(events: readonly RunEvent[], messages: readonly Message[]): TrialCall[] {
  const asked = new Map(
    messages
      .flatMap((message) => (message.role === 'assistant' ? callsOf(message.parts) : []))
      .map(({ id, args }, order) => [id, { args, order }]),
  );
  const started = new Map<string, TrialCall['args']>();
  const steps = new Map<string, { waits: Wait[]; calls: { call: TrialCall; order: number }[] }>();
  for (const { event, stepKey, subAgent } of flatten(events)) {
    const step = steps.get(stepKey) ?? { waits: [], calls: [] };
    steps.set(stepKey, step);
    if (event.type === 'wait-opened') step.waits.push(event.wait);
    if (event.type === 'tool-started') started.set(event.callId, event.args);
    if (event.type !== 'tool-finished' || isBuiltIn(event.tool)) continue;
    const { callId, tool, outcome, content: result } = event;
    const waited = step.waits.findIndex((wait) => wait.tool === tool);
    if (!started.has(callId) && waited < 0 && outcome !== 'denied') continue;
    const { args: given, order = 0 } = asked.get(callId) ?? {};
    const args = started.get(callId) ?? given ?? (waited < 0 ? null : step.waits.splice(waited, 1)[0]?.args);
    step.calls.push({
      order,
      call: { tool, args: args ?? null, outcome, result, ...(subAgent && { subAgent }) },
    });
  }
  return [...steps.values()].flatMap(({ calls }) =>
    calls.sort((a, b) => a.order - b.order).map(({ call }) => call),
  );
}

/**
 * Returns the time during which a model request or a tool call was under way. Only attempts that finished
 * count, so outages, waits and queues add nothing.
 */
export function workingTime(events: readonly RunEvent[]): number {
  const spans: [from: number, to: number][] = [];
  const running = new Map<string, { from: number; stepKey: string; tool: string; until?: number | null }>();
  for (const { event, at, stepKey } of flatten(events)) {
    if (event.type === 'model-finished') spans.push([at - event.latencyMs, at]);
    if (event.type === 'tool-started') running.set(event.callId, { from: at, stepKey, tool: event.tool });
    if (event.type === 'wait-opened') {
      const { wait } = event;
      for (const call of running.values()) {
        if (call.stepKey === stepKey && call.tool === wait.tool)
          call.until ??= endOfWork(wait, call.from, at);
      }
    }
    // A sub-agent's own requests and calls are counted in place of the call that waits for it.
    if (event.type === 'tool-finished' || event.type === 'delegated') {
      const call = running.get(event.callId);
      const cutShort = 'outcome' in event && ['denied', 'interrupted'].includes(event.outcome);
      if (call && !cutShort) spans.push([call.from, call.until ?? at]);
      running.delete(event.callId);
    }
  }
  let [total, reached] = [0, 0];
  for (const [from, to] of spans.sort(([a], [b]) => a - b)) {
    total += Math.max(0, to - Math.max(from, reached));
    reached = Math.max(reached, to);
  }
  return total;
}

/** When a running call stopped working, given that this wait has opened for it. Null if the wait does not stop it. */
function endOfWork(wait: Wait, startedAt: number, openedAt: number): number | null {
  switch (wait.kind) {
    case 'approval':
      return null;
    case 'outcome':
      // This wait opens only after the attempt's worker was found missing, so none of that time counts.
      return startedAt;
    case 'result':
    case 'question':
    case 'budget':
    case 'consent':
      return openedAt;
  }
}
