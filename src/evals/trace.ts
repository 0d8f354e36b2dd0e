/** Reads from a run's log what it did, and how long that took. */

import { isBuiltIn } from '../agent/types/built-in-steps.js';
import type { EventBody, RunEvent } from '../agent/types/events.js';
import { callsOf, type Message } from '../agent/types/messages.js';
import type { Wait } from '../agent/types/waits.js';
import type { Call } from './types.js';

interface Entry {
  event: EventBody;
  at: number;
  /** Tells one agent's step from another's. */
  place: string;
  subAgent?: string;
}

function flatten(events: readonly RunEvent[]): Entry[] {
  const below = new Set(events.flatMap((event) => (event.type === 'sub-agent' ? [event.runId] : [])));
  return events.map((logged) => {
    const wrapper = logged.type === 'sub-agent' ? logged : undefined;
    const event = wrapper?.event ?? logged;
    const wait = event.type === 'wait-opened' ? event.wait : undefined;
    const runId = wrapper?.runId ?? (wait && below.has(wait.runId) ? wait.runId : '');
    const step = wait?.step ?? ('step' in event ? event.step : 0);
    return { event, at: Date.parse(logged.at), place: `${runId}/${step}`, subAgent: wrapper?.agent };
  });
}

/** By step and, within a reply, in the model's order: calls that run side by side finish in any. */
export function callsIn(events: readonly RunEvent[], messages: readonly Message[]): Call[] {
  const asked = new Map(
    messages
      .flatMap((message) => (message.role === 'assistant' ? callsOf(message.parts) : []))
      .map(({ id, args }, order) => [id, { args, order }]),
  );
  const started = new Map<string, Call['args']>();
  const steps = new Map<string, { waits: Wait[]; calls: { call: Call; order: number }[] }>();
  for (const { event, place, subAgent } of flatten(events)) {
    const step = steps.get(place) ?? { waits: [], calls: [] };
    steps.set(place, step);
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
 * The time for which a model request or a tool call was under way. Only attempts that came to an end count, so an
 * outage adds nothing, and neither does a wait or a queue.
 */
export function workingTime(events: readonly RunEvent[]): number {
  const spans: [from: number, to: number][] = [];
  const running = new Map<string, { from: number; place: string; tool: string; until?: number }>();
  for (const { event, at, place } of flatten(events)) {
    if (event.type === 'model-finished') spans.push([at - event.latencyMs, at]);
    if (event.type === 'tool-started') running.set(event.callId, { from: at, place, tool: event.tool });
    if (event.type === 'wait-opened') {
      const { tool, kind } = event.wait;
      for (const call of running.values()) {
        if (call.place !== place || call.tool !== tool || kind === 'approval') continue;
        // An outcome wait opens only once the attempt's worker has been missed.
        call.until ??= kind === 'outcome' ? call.from : at;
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
