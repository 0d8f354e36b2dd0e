import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Agent,
  type AgentRuntime,
  checkModels,
  checkPolicies,
  listOf,
} from '../../agent/define/agent.js';
import { withSubAgents } from '../../agent/define/outline.js';
import { invalidDefinition, PerdureError } from '../../agent/types/errors.js';
import type { Policies } from '../../agent/types/policies.js';
import { checkDownloadOptions, type DownloadOptions } from '../../files/download-options.js';
import type { Aliases } from '../../models/aliases.js';
import { isAgentServed } from '../../store/records/presence.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import { Capture, type CaptureOptions, checkCapture } from '../../telemetry/capture.js';
import { Telemetry } from '../../telemetry/telemetry.js';
import { AttemptRegistry } from '../temporal/activity-attempt.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { DeltaWriter } from './delta-writer.js';
import { EventRelay } from './event-relay.js';
import { RunPoller } from './run-poller.js';
import { checkThrottles, ThrottleQueues, type Throttles } from './throttle-queues.js';
import { TranscriptMemory } from './transcript-memory.js';
import { WeightedQueue } from './weighted-queue.js';

/** How many suspects a worker runs at once, until they are lost again. See `count-attempts.ts`. */
const SUSPECTS_AT_ONCE = 8;
const FLUSH_TIMEOUT_MS = 5000;

interface Closable {
  close(): Promise<void>;
}

export interface WorkerRuntimeOptions {
  /** The agents and flows to serve. Agents that their tools delegate or hand off to are served too. */
  agents: readonly Agent[];
  /** Defaults for every agent that this worker serves. */
  policies?: Policies;
  /** Model aliases, such as `{ fast: 'openai:gpt-6.1-terra' }`. They override aliases from the environment. */
  models?: Aliases;
  /** Bounds on the files that the worker downloads. */
  downloads?: DownloadOptions;
  /** Rate and concurrency limits for models and tools. Give every worker the same throttles. */
  throttles?: Throttles;
  /** Which content goes into spans and logs. By default, none does. */
  capture?: CaptureOptions;
}

/** What all activities of one worker share: its agents, its store, and the connections that it pools. */
export class WorkerRuntime {
  readonly store: Store;
  readonly policies: Policies;
  readonly aliases: Aliases;
  readonly downloads: DownloadOptions;
  readonly throttleQueues: ThrottleQueues;
  readonly telemetry: Telemetry;
  readonly circuitBreaker = new CircuitBreaker();
  readonly attempts = new AttemptRegistry();
  /** Admits the work that has been present when workers were lost. */
  readonly suspects = new WeightedQueue(SUSPECTS_AT_ONCE);
  /** The finished results that the store has not taken yet, each with the token of its attempt. */
  readonly heldResults = new Set<{ token: object }>();
  readonly transcripts: TranscriptMemory;
  readonly runPoller: RunPoller;
  readonly deltaWriter: DeltaWriter;
  readonly #taskQueue: string | undefined;
  readonly #relay: EventRelay;
  readonly #agents = new Map<string, AgentRuntime>();
  readonly #shared = new Map<object, Closable>();

  constructor(store: Store, options: WorkerRuntimeOptions, taskQueue?: string) {
    checkRuntimeOptions(options);
    this.throttleQueues = new ThrottleQueues(taskQueue, options.throttles);
    const { agents, policies = {}, models = {}, downloads = {} } = options;
    this.aliases = models;
    this.downloads = downloads;
    this.store = store;
    this.#taskQueue = taskQueue;
    this.transcripts = new TranscriptMemory(store);
    this.runPoller = new RunPoller(store);
    this.deltaWriter = new DeltaWriter(store);
    this.#relay = new EventRelay(store);
    store.onEvents = (run) => void this.#relay.catchUp(run, this.capabilitiesOf(run));
    this.telemetry = new Telemetry(new Capture(options.capture));
    store.onCommit = (writer) => this.telemetry.committed(writer);
    this.policies = policies;
    for (const agent of withSubAgents(agents)) this.#agents.set(agent.name, agent.runtime);
  }

  get agents(): AgentRuntime[] {
    return [...this.#agents.values()];
  }

  agent(name: string): AgentRuntime {
    const agent = this.#agents.get(name);
    if (agent) return agent;
    const served = [...this.#agents.keys()].join(', ');
    throw new PerdureError(
      'unknown_agent',
      `This worker has no agent named "${name}". It serves: ${served}.`,
    );
  }

  /** Whether any live worker of this task queue has the agent. */
  isServed(name: string): Promise<boolean> {
    return this.store.read((db) => isAgentServed(db, this.#taskQueue, name));
  }

  /**
   * Gives a run's `onEvent` hooks a few seconds to catch up. Call it before a run waits or ends, since no later write
   * will start a delivery.
   */
  async flushEvents(run: RunRecord): Promise<void> {
    if (!this.hasEventHooks(run)) return;
    await Promise.race([
      this.#relay.catchUp(run, this.capabilitiesOf(run)),
      sleep(FLUSH_TIMEOUT_MS, undefined, { ref: false }),
    ]);
  }

  hasEventHooks(run: RunRecord): boolean {
    return this.capabilitiesOf(run).some(({ onEvent }) => onEvent);
  }

  /** Returns the capabilities of the agent that a run began with, or none if this worker lacks that agent. */
  capabilitiesOf(run: RunRecord): AgentRuntime['capabilities'] {
    return this.find(run.agent)?.capabilities ?? [];
  }

  find(name: string): AgentRuntime | undefined {
    return this.#agents.get(name);
  }

  /** Returns the worker's one resource for a key. The resource is created on first use, and closed with the worker. */
  shared<T extends Closable>(key: object, create: () => T): T {
    if (!this.#shared.has(key)) this.#shared.set(key, create());
    return this.#shared.get(key) as T;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#shared.values()].map((resource) => resource.close()));
    await this.#relay.idle();
    await this.store.close();
  }
}

/** Validates the options. It is separate from the constructor, so that callers can check before they open a store. */
export function checkRuntimeOptions({
  agents,
  policies = {},
  models = {},
  downloads = {},
  throttles,
  capture,
}: WorkerRuntimeOptions): void {
  if (!Array.isArray(agents) || agents.length === 0)
    invalidDefinition('A worker needs a list of at least one agent.');
  const byName = new Map<string, Agent>();
  for (const [index, agent] of agents.entries()) {
    if (agent?.kind !== 'agent') invalidDefinition(`agents[${index}] was not made by defineAgent.`);
    if ((byName.get(agent.name) ?? agent) !== agent)
      invalidDefinition(`Two agents are named "${agent.name}".`);
    byName.set(agent.name, agent);
  }
  withSubAgents(agents);
  checkPolicies('The worker', policies);
  for (const [alias, target] of Object.entries(models)) {
    if (alias.includes(':'))
      invalidDefinition(`The alias "${alias}" has a colon, and would be read as an id.`);
    checkModels(`The alias "${alias}"`, listOf(target));
  }
  checkDownloadOptions(downloads);
  checkThrottles(throttles);
  checkCapture(capture);
}
