import { Counter, collectDefaultMetrics, exponentialBuckets, Histogram, Registry } from 'prom-client';
import type { ToolOutcome } from '../agent/types/messages.js';
import type { UsageCounters } from '../agent/types/usage.js';

const NAMES_PER_LABEL = 200;
const OTHER = '(other)';
const TOKENS = {
  input: 'inputTokens',
  output: 'outputTokens',
  cache_read: 'cacheReadTokens',
  cache_write: 'cacheWriteTokens',
} as const;

/**
 * Limits the values of one label. Models and callers choose some values, and each new value makes a series
 * that is never removed.
 */
class LabelValues {
  readonly #known: Set<string>;
  readonly #maxSize: number;

  constructor(declared: Iterable<string> = []) {
    this.#known = new Set(declared);
    this.#maxSize = this.#known.size + NAMES_PER_LABEL;
  }

  /** @param exists Whether something is known to exist by this name. Only such a name is added. */
  label(name: string, exists: boolean): string {
    if (exists && this.#known.size < this.#maxSize) this.#known.add(name);
    return this.#known.has(name) ? name : OTHER;
  }
}

/** The Prometheus metrics of one worker. */
export class Metrics {
  readonly registry = new Registry();
  readonly #models = new LabelValues();
  readonly #agents: LabelValues;
  readonly #tools: LabelValues;
  readonly #runs = this.#counter('runs_ended', 'Runs that have ended.', 'agent', 'state');
  readonly #turns = this.#counter('turns_ended', 'Turns of conversations that have ended.', 'agent', 'state');
  readonly #compensations = this.#counter(
    'compensations_ended',
    'Compensations that have ended.',
    'agent',
    'state',
  );
  readonly #requests = this.#counter('model_requests', 'Requests to models.', 'model', 'outcome');
  readonly #tokens = this.#counter('model_tokens', 'Tokens. Input includes the cached.', 'model', 'type');
  readonly #cost = this.#counter('model_cost_usd', 'Cost of the requests with a known price.', 'model');
  readonly #unpriced = this.#counter('model_unpriced_requests', 'Requests whose cost is not known.', 'model');
  readonly #calls = this.#counter('tool_calls', 'Tool calls that have a result.', 'tool', 'outcome');
  readonly #errors = this.#counter('tool_errors', 'Attempts at tool calls that threw or timed out.', 'tool');
  readonly #opened = this.#counter('waits_opened', 'Waits that have opened.', 'kind');
  readonly #decided = this.#counter('waits_decided', 'Waits that have been decided.', 'kind', 'decision');
  readonly #latency = this.#histogram('model_request', 'Time for a request to a model.', 'model', 0.05, 2);
  readonly #attempts = this.#histogram(
    'tool_attempt',
    'Time for an attempt at a tool call.',
    'tool',
    0.005,
    2.5,
  );
  readonly #waited = this.#histogram(
    'wait',
    'Time from the opening of a wait to its decision.',
    'kind',
    1,
    3,
  );

  constructor(declared: { agents: string[]; tools: string[] }) {
    this.#agents = new LabelValues(declared.agents);
    this.#tools = new LabelValues(declared.tools);
    collectDefaultMetrics({ register: this.registry });
  }

  ended(what: 'run' | 'turn', agent: string, state: string): void {
    (what === 'run' ? this.#runs : this.#turns).inc({ agent: this.#agents.label(agent, false), state });
  }

  compensated(agent: string, state: string): void {
    this.#compensations.inc({ agent: this.#agents.label(agent, false), state });
  }

  requested(id: string, outcome: string, seconds: number, usage: UsageCounters): void {
    const model = this.#models.label(id, true);
    this.#requests.inc({ model, outcome });
    this.#latency.observe({ model }, seconds);
    if (usage.unpricedRequests) this.#unpriced.inc({ model }, usage.unpricedRequests);
    if (usage.tokensUnknown) return;
    for (const [type, count] of Object.entries(TOKENS)) this.#tokens.inc({ model, type }, usage[count] ?? 0);
    this.#cost.inc({ model }, usage.costUsd ?? 0);
  }

  attempted(tool: string, seconds: number): void {
    this.#attempts.observe({ tool: this.#tools.label(tool, true) }, seconds);
  }

  errored(tool: string): void {
    this.#errors.inc({ tool: this.#tools.label(tool, true) });
  }

  /** A success or a denial proves that the tool exists, and that the model did not make up its name. */
  called(tool: string, outcome: ToolOutcome): void {
    this.#calls.inc({
      tool: this.#tools.label(tool, outcome === 'success' || outcome === 'denied'),
      outcome,
    });
  }

  waitOpened(kind: string): void {
    this.#opened.inc({ kind });
  }

  waitDecided(kind: string, decision: string, seconds: number): void {
    this.#decided.inc({ kind, decision });
    this.#waited.observe({ kind }, seconds);
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `perdure_${name}_total`, help, labelNames, registers: [this.registry] });
  }

  #histogram(name: string, help: string, label: string, firstBucket: number, factor: number): Histogram {
    return new Histogram({
      name: `perdure_${name}_duration_seconds`,
      help,
      labelNames: [label],
      buckets: exponentialBuckets(firstBucket, factor, 14).map((bound) => Number(bound.toPrecision(2))),
      registers: [this.registry],
    });
  }
}
