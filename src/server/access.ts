/** What one caller may see and do. Every rule on roles, tenants and `authorize` is applied here. */
import type { AgentSummary } from '../agent/define/agent-summary.js';
import { PerdureError } from '../agent/types/errors.js';
import type { Memory, MemoryScope, Origin } from '../agent/types/memory.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, Run, RunStatus, RunSummary } from '../client/types.js';
import { forbidden, HttpError, notFound } from './http-error.js';
import type { AccessRequest, Caller, HandlerOptions, Role } from './types.js';

/** The labels that the server gives a run, and that no caller may set. */
export const TENANT = 'tenant';
export const STARTED_BY = 'startedBy';

export interface VisibleRun {
  run: Run;
  status: RunStatus;
  /** The run at the top of its tree, by which it is judged. */
  root: RunSummary;
}

type Question<Request = AccessRequest> = Request extends unknown ? Omit<Request, 'caller'> : never;

export class Access {
  readonly caller: Caller;
  readonly #client: Client;
  readonly #authorize: HandlerOptions['authorize'];
  readonly #seen = new Map<string, Promise<boolean>>();

  constructor({ client, authorize }: Pick<HandlerOptions, 'client' | 'authorize'>, caller: Caller) {
    this.caller = caller;
    this.#client = client;
    this.#authorize = authorize;
  }

  has(role: Role): boolean {
    return role === 'view' ? this.caller.roles.length > 0 : this.caller.roles.includes(role);
  }

  require(role: Role): void {
    if (!this.has(role)) throw forbidden(`This needs the role "${role}", which "${this.caller.name}" lacks.`);
  }

  async agents(): Promise<AgentSummary[]> {
    const all = await this.#client.agents();
    const seen = await Promise.all(
      all.map(({ name }) => this.#permits({ kind: 'agent', agent: name, action: 'view' })),
    );
    return all.filter((_, index) => seen[index]);
  }

  async agent(name: string, action: Role): Promise<AgentSummary> {
    this.require(action);
    const agent = (await this.#client.agents()).find((each) => each.name === name);
    if (!agent || !(await this.#permits({ kind: 'agent', agent: name, action: 'view' }))) {
      const names = (await this.agents()).map((each) => each.name);
      const others = names.length ? `There are: ${names.join(', ')}.` : 'Has a worker started?';
      throw new HttpError(404, 'unknown_agent', `There is no agent named ${JSON.stringify(name)}. ${others}`);
    }
    if (action !== 'view') await this.#requireToRun(name, ['run']);
    return agent;
  }

  /** Also for an agent that is not announced, as a sub-agent may not be. */
  requireAgent(name: string): Promise<void> {
    return this.#requireToRun(name, ['view', 'run']);
  }

  /** A run that the caller may not see is refused in the same words as one that does not exist. */
  async run(id: string, action: Role): Promise<VisibleRun> {
    this.require(action);
    const opened = await this.find(id);
    if (!opened) throw new HttpError(404, 'unknown_run', `There is no run with the id "${id}".`);
    await this.#demand(opened, action);
    return opened;
  }

  /** A run, if there is one that the caller may see. */
  async find(id: string): Promise<VisibleRun | undefined> {
    const run = this.#client.run(id);
    try {
      const status = await run.status();
      let root: RunSummary = status;
      while (root.parent !== undefined) root = await this.#client.run(root.parent).status();
      return (await this.canSeeRoot(root)) ? { run, status, root } : undefined;
    } catch (error) {
      if (error instanceof PerdureError && error.code === 'unknown_run') return undefined;
      throw error;
    }
  }

  async canSeeRoot(run: RunSummary): Promise<boolean> {
    const { tenant } = this.caller;
    if (tenant !== undefined && run.metadata?.[TENANT] !== tenant) return false;
    return this.#permits({ kind: 'run', run, action: 'view' });
  }

  /** Whether the caller may see what a run has left. After its deletion, only one who may see every run does. */
  canSee({ runId, runDeleted }: Pick<Origin, 'runId' | 'runDeleted'>): Promise<boolean> {
    if (this.caller.tenant === undefined && !this.#authorize) return Promise.resolve(true);
    if (runDeleted) return Promise.resolve(false);
    const seen = this.#seen.get(runId) ?? this.find(runId).then(Boolean);
    this.#seen.set(runId, seen);
    return seen;
  }

  async wait(id: string): Promise<VisibleRun & { wait: Wait }> {
    const wait = await this.#client.wait(id);
    const opened = wait && (await this.find(wait.runId));
    if (!wait || !opened) throw new HttpError(404, 'unknown_wait', `There is no wait with the id "${id}".`);
    return { ...opened, wait };
  }

  /** Whoever may run an agent answers the calls to the tools that were offered to it. All else takes `approve`. */
  async waitToDecide(id: string): Promise<VisibleRun & { wait: Wait }> {
    const opened = await this.wait(id);
    const action = opened.wait.offered && this.has('run') ? 'run' : 'approve';
    this.require(action);
    await this.#demand(opened, action, opened.wait);
    return opened;
  }

  async memory(scope: MemoryScope, action: Role): Promise<Memory> {
    this.require(action);
    const { tenant, name } = this.caller;
    if ('run' in scope) await this.run(scope.run, action);
    else if (
      tenant !== undefined &&
      !('namespace' in scope && `${scope.namespace}/`.startsWith(`${tenant}/`))
    )
      throw notFound(
        `A tenant has the memory of its runs, and of the namespaces "${tenant}" and "${tenant}/…".`,
      );
    if (await this.#permits({ kind: 'memory', scope, action })) return this.#client.memory(scope);
    throw forbidden(`"${name}" may not ${action === 'view' ? 'read' : 'change'} this memory.`);
  }

  async #requireToRun(name: string, actions: readonly ('view' | 'run')[]): Promise<void> {
    for (const action of actions) {
      if (!(await this.#permits({ kind: 'agent', agent: name, action })))
        throw forbidden(`"${this.caller.name}" may not run "${name}".`);
    }
  }

  async #demand({ root, run }: VisibleRun, action: Role, wait?: Wait): Promise<void> {
    if (action === 'view' || (await this.#permits({ kind: 'run', run: root, action, wait }))) return;
    const what = action === 'run' ? 'act on' : 'decide this wait of';
    throw forbidden(`"${this.caller.name}" may not ${what} run "${run.id}".`);
  }

  async #permits(question: Question): Promise<boolean> {
    return !this.#authorize || (await this.#authorize({ ...question, caller: this.caller })) === true;
  }
}
