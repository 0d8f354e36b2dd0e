/** Decides what one caller may see and do, from its roles, its tenant and the `authorize` option. */
import type { AgentSummary } from '../agent/define/agent-summary.js';
import { PerdureError } from '../agent/types/errors.js';
import type { Memory, MemoryScope, Origin } from '../agent/types/memory.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, Run, RunStatus, RunSummary } from '../client/types.js';
import { forbidden, HttpError, notFound } from './http-error.js';
import type { AccessRequest, Caller, HandlerOptions, Role } from './types.js';

/**
 * The labels that the server gives a run. No caller may set `startedBy`, and a tenant may not name another
 * tenant.
 */
export const TENANT = 'tenant';
export const STARTED_BY = 'startedBy';

export interface VisibleRun {
  run: Run;
  status: RunStatus;
  /** The root of the run's tree. Access to a run is decided by its root. */
  root: RunSummary;
}

type AccessQuery<Request = AccessRequest> = Request extends unknown ? Omit<Request, 'caller'> : never;

export class Access {
  readonly caller: Caller;
  readonly #client: Client;
  readonly #authorize: HandlerOptions['authorize'];
  readonly #visibleRuns = new Map<string, Promise<boolean>>();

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
    const visible = await Promise.all(
      all.map(({ name }) => this.#permits({ kind: 'agent', agent: name, action: 'view' })),
    );
    return all.filter((_, index) => visible[index]);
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

  /**
   * Throws unless the caller may run an agent. The agent need not be announced, which a sub-agent may not be.
   */
  requireAgent(name: string): Promise<void> {
    return this.#requireToRun(name, ['view', 'run']);
  }

  /**
   * Returns a run on which the caller may take `action`. A run that the caller may not see gets the same
   * error as a run that does not exist.
   */
  async run(id: string, action: Role): Promise<VisibleRun> {
    this.require(action);
    const found = await this.find(id);
    if (!found) throw new HttpError(404, 'unknown_run', `There is no run with the id "${id}".`);
    await this.#authorizeRunAction(found, action);
    return found;
  }

  /**
   * Returns a run, if it exists and the caller may see it. With `confirm: false`, its status is the store's, and
   * Temporal is not asked.
   */
  async find(id: string, { confirm = true } = {}): Promise<VisibleRun | undefined> {
    const run = this.#client.run(id);
    try {
      const status = await run.status({ confirm });
      let root: RunSummary = status;
      while (root.parent !== undefined) root = await this.#client.run(root.parent).status({ confirm: false });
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

  /**
   * Whether the caller may see something that a run has produced, such as a wait or an artifact. Once the run
   * is deleted, only a caller who may see every run can.
   */
  canSee({ runId, runDeleted }: Pick<Origin, 'runId' | 'runDeleted'>): Promise<boolean> {
    if (this.caller.tenant === undefined && !this.#authorize) return Promise.resolve(true);
    if (runDeleted) return Promise.resolve(false);
    const visible = this.#visibleRuns.get(runId) ?? this.find(runId, { confirm: false }).then(Boolean);
    this.#visibleRuns.set(runId, visible);
    return visible;
  }

  async wait(id: string): Promise<VisibleRun & { wait: Wait }> {
    const wait = await this.#client.wait(id);
    const found = wait && (await this.find(wait.runId));
    if (!wait || !found) throw new HttpError(404, 'unknown_wait', `There is no wait with the id "${id}".`);
    return { ...found, wait };
  }

  /**
   * Returns a wait that the caller may decide. The role `run` is enough to answer a call to an offered tool.
   * Every other wait needs the role `approve`.
   */
  async waitToDecide(id: string): Promise<VisibleRun & { wait: Wait }> {
    const found = await this.wait(id);
    const action = found.wait.offered && this.has('run') ? 'run' : 'approve';
    this.require(action);
    await this.#authorizeRunAction(found, action, found.wait);
    return found;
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

  async #authorizeRunAction({ root, run }: VisibleRun, action: Role, wait?: Wait): Promise<void> {
    if (action === 'view' || (await this.#permits({ kind: 'run', run: root, action, wait }))) return;
    const what = action === 'run' ? 'act on' : 'decide this wait of';
    throw forbidden(`"${this.caller.name}" may not ${what} run "${run.id}".`);
  }

  async #permits(query: AccessQuery): Promise<boolean> {
    return !this.#authorize || (await this.#authorize({ ...query, caller: this.caller })) === true;
  }
}
