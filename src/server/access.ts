/** Decides what one caller may see and do, from its roles, its tenant and the `authorize` option. */

import type { AgentSummary } from '../agent/define/agent-summary.js';
import { PerdureError } from '../agent/types/errors.js';
import { STARTED_BY, TENANT } from '../agent/types/labels.js';
import type { Memory, MemoryScope, Origin } from '../agent/types/memory.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, Run, RunStatus, RunSummary } from '../client/types.js';
import { forbidden, HttpError, notFound } from './http-error.js';
import type { AccessRequest, Caller, CallerAnswer, HandlerOptions, Operation, Role } from './types.js';

const ROLE_FOR: Record<Operation | 'view', Role> = {
  view: 'view',
  start: 'start',
  send: 'start',
  cancel: 'start',
  interrupt: 'start',
  finish: 'start',
  fork: 'run',
  retry: 'run',
  write: 'run',
  decide: 'approve',
  compensate: 'operate',
};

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
    const { roles } = this.caller;
    if (role === 'view') return roles.length > 0;
    return roles.includes(role) || (role === 'start' && roles.includes('run'));
  }

  require(role: Role): void {
    const needed = role === 'start' ? '"start" or "run"' : `"${role}"`;
    if (!this.has(role)) throw forbidden(`This needs the role ${needed}, which "${this.caller.name}" lacks.`);
  }

  async agents(): Promise<AgentSummary[]> {
    const all = await this.#client.agents();
    const visible = await Promise.all(
      all.map(({ name }) => this.#permits({ kind: 'agent', agent: name, action: 'view' })),
    );
    return all.filter((_, index) => visible[index]);
  }

  async agent(name: string, operation: 'view' | 'start' | 'send' | 'fork'): Promise<AgentSummary> {
    this.require(ROLE_FOR[operation]);
    const agent = (await this.#client.agents()).find((each) => each.name === name);
    if (!agent || !(await this.#permits({ kind: 'agent', agent: name, action: 'view' }))) {
      const names = (await this.agents()).map((each) => each.name);
      const others = names.length ? `There are: ${names.join(', ')}.` : 'Has a worker started?';
      throw new HttpError(404, 'unknown_agent', `There is no agent named ${JSON.stringify(name)}. ${others}`);
    }
    if (operation !== 'view') await this.#requireToRun(name, [{ action: 'run', operation }]);
    return agent;
  }

  /**
   * Throws unless the caller may fork an agent's run. The agent need not be announced, which a sub-agent may not be.
   */
  requireAgent(name: string): Promise<void> {
    return this.#requireToRun(name, [{ action: 'view' }, { action: 'run', operation: 'fork' }]);
  }

  /**
   * Returns a run on which the caller may perform `operation`. A run that the caller may not see gets the same
   * error as a run that does not exist.
   */
  async run(id: string, operation: Operation | 'view'): Promise<VisibleRun> {
    this.require(ROLE_FOR[operation]);
    const found = await this.find(id);
    if (!found) throw new HttpError(404, 'unknown_run', `There is no run with the id "${id}".`);
    if (operation === 'view') return found;
    if (ROLE_FOR[operation] === 'start' && !this.#mayControl(found))
      throw forbidden(
        `With the role "start", "${this.caller.name}" may act only on the runs that they have started.`,
      );
    // A sub-agent may be internal, or its task may have been approved, and a message would give it another task.
    if (operation === 'send' && found.status.parent !== undefined) this.require('run');
    await this.#authorizeChange(found, { action: 'run', operation });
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
   * Returns a wait that the caller may give this answer. Whoever may message a run may also answer its call to an
   * offered tool, and decline to give their own consent. Every other wait needs the role `approve`.
   */
  async waitToDecide(id: string, decision: CallerAnswer): Promise<VisibleRun & { wait: Wait }> {
    const found = await this.wait(id);
    const { wait } = found;
    const isOwn = wait.offered || wait.user === this.caller.name;
    const action = isOwn && this.#mayControl(found) ? 'run' : 'approve';
    if (action === 'approve') this.require(action);
    await this.#authorizeChange(found, {
      action,
      operation: 'decide',
      wait,
      decision: structuredClone(decision),
    });
    return found;
  }

  async memory(scope: MemoryScope, operation: 'view' | 'write'): Promise<Memory> {
    this.require(ROLE_FOR[operation]);
    const { tenant, name } = this.caller;
    if ('run' in scope) await this.run(scope.run, operation);
    else if (
      tenant !== undefined &&
      !('namespace' in scope && `${scope.namespace}/`.startsWith(`${tenant}/`))
    )
      throw notFound(
        `A tenant has the memory of its runs, and of the namespaces "${tenant}" and "${tenant}/…".`,
      );
    const access =
      operation === 'view' ? ({ action: 'view' } as const) : ({ action: 'run', operation } as const);
    if (await this.#permits({ kind: 'memory', scope, ...access })) return this.#client.memory(scope);
    throw forbidden(`"${name}" may not ${operation === 'view' ? 'read' : 'change'} this memory.`);
  }

  /** Whether the caller's roles let them message a run, or stop it. */
  #mayControl({ root }: VisibleRun): boolean {
    return this.has('run') || (this.has('start') && root.metadata?.[STARTED_BY] === this.caller.name);
  }

  async #requireToRun(
    name: string,
    accesses: readonly Pick<AccessRequest, 'action' | 'operation'>[],
  ): Promise<void> {
    for (const access of accesses) {
      if (!(await this.#permits({ kind: 'agent', agent: name, ...access })))
        throw forbidden(`"${this.caller.name}" may not run "${name}".`);
    }
  }

  async #authorizeChange(
    { root, run }: VisibleRun,
    change: Omit<Extract<AccessQuery, { kind: 'run' }>, 'kind' | 'run'>,
  ): Promise<void> {
    if (await this.#permits({ kind: 'run', run: root, ...change })) return;
    const what = change.action === 'run' ? 'act on' : 'decide this wait of';
    throw forbidden(`"${this.caller.name}" may not ${what} run "${run.id}".`);
  }

  async #permits(query: AccessQuery): Promise<boolean> {
    return !this.#authorize || (await this.#authorize({ ...query, caller: this.caller })) === true;
  }
}
