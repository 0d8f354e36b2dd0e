import { type Agent, type AgentRuntime, checkPolicies } from '../agent/agent.js';
import { refuse } from '../agent/definition.js';
import { PerdureError } from '../agent/errors.js';
import type { Policies } from '../agent/policy.js';
import type { Store } from '../store/store.js';

interface Closable {
  close(): Promise<void>;
}

/** What one worker brings to every run: its agents, its store, and the connections that it pools. */
export class Host {
  readonly store: Store;
  readonly policies: Policies;
  readonly #agents = new Map<string, AgentRuntime>();
  readonly #shared = new Map<object, Closable>();

  constructor(store: Store, agents: readonly Agent[], policies: Policies = {}) {
    checkAgents(agents, policies);
    this.store = store;
    this.policies = policies;
    for (const agent of agents) this.#agents.set(agent.name, agent.runtime);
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

  shared<T extends Closable>(key: object, create: () => T): T {
    if (!this.#shared.has(key)) this.#shared.set(key, create());
    return this.#shared.get(key) as T;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#shared.values()].map((resource) => resource.close()));
    await this.store.close();
  }
}

/** Apart from the constructor, so that a mistake is reported before anything has been opened. */
export function checkAgents(agents: readonly Agent[], policies: Policies = {}): void {
  if (!Array.isArray(agents) || agents.length === 0) refuse('A worker needs a list of at least one agent.');
  const byName = new Map<string, Agent>();
  for (const [index, agent] of agents.entries()) {
    if (agent?.kind !== 'agent') refuse(`agents[${index}] was not made by defineAgent.`);
    if ((byName.get(agent.name) ?? agent) !== agent) refuse(`Two agents are named "${agent.name}".`);
    byName.set(agent.name, agent);
  }
  checkPolicies('The worker', policies);
}
