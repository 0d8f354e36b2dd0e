import { setTimeout as sleep } from 'node:timers/promises';
import type { AgentRuntime } from '../../agent/define/agent.js';
import { withSubAgents } from '../../agent/define/outline.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Policies } from '../../agent/types/policies.js';
import type { DownloadOptions } from '../../files/download-options.js';
import type { Aliases } from '../../models/aliases.js';
import { isAgentServed } from '../../store/records/presence.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import { Capture } from '../../telemetry/capture.js';
import { Telemetry } from '../../telemetry/telemetry.js';
import { AttemptRegistry } from '../temporal/activity-attempt.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { DeltaWriter } from './delta-writer.js';
import { EventRelay } from './event-relay.js';
import { RunPoller } from './run-poller.js';
import { checkRuntimeOptions, type WorkerRuntimeOptions } from './runtime-options.js';
import { ThrottleQueues } from './throttle-queues.js';
import { TranscriptMemory } from './transcript-memory.js';
import { WeightedQueue } from './weighted-queue.js';

/** How many suspects a worker runs at once, until they are lost again. See `count-attempts.ts`. */
const SUSPECTS_AT_ONCE = 8;
const FLUSH_TIMEOUT_MS = 5000;

interface Closable {
  close(): Promise<void>;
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
