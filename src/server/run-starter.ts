/** Starts runs on behalf of a caller, and labels them with the caller's name and tenant. */

import { createHash } from 'node:crypto';
import type { AgentSummary } from '../agent/define/agent-summary.js';
import type { Metadata, RunSettings } from '../agent/define/run-settings.js';
import type { Json } from '../agent/types/json.js';
import { STARTED_BY, TENANT } from '../agent/types/labels.js';
import type { ForkOptions, Run } from '../client/types.js';
import { encodeValue } from '../schema/encode-value.js';
import { toCheck } from '../schema/schema.js';
import type { Access } from './access.js';
import { callerSchema } from './callers.js';
import { badRequest, forbidden, HttpError } from './http-error.js';
import type { HandlerOptions } from './types.js';

/**
 * The options that only a caller with the role `run` and no tenant may set. With them, a caller could lift a
 * limit, or fake what the model or a tool has said.
 */
const OPERATOR_OPTIONS = [
  'model',
  'instructions',
  'settings',
  'limits',
  'priority',
  'fairness',
  'history',
  'results',
];
const DERIVED_ID = /~[\da-f]{32}$/;
const FIRING_ID = /^(.+)-\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/;
const NO_OWN_SCHEDULE = ['unknown_schedule', 'invalid_input', 'store_mismatch'];

interface RunIdentity {
  id?: string;
  /** An idempotency key, from which the run's id is derived. Different callers' keys never collide. */
  key?: string;
}

export class RunStarter {
  readonly #access: Access;
  readonly #options: HandlerOptions;

  constructor(options: HandlerOptions, access: Access) {
    this.#access = access;
    this.#options = options;
  }

  async run(name: string, input: RunSettings & { context?: Json }, identity: RunIdentity = {}): Promise<Run> {
    const agent = await this.#access.agent(name, 'start');
    if (agent.flow && (input.prompt !== undefined || input.conversation))
      throw badRequest(`"${name}" is a flow, and takes no prompt. Give its input as the context.`);
    if (!agent.flow && input.prompt === undefined && !input.conversation && !input.history)
      throw badRequest(`A run of "${name}" needs a prompt.`);
    const id = await this.#idOf(name, identity);
    return this.#options.client.start(name, { ...(await this.#inputFor(agent, input)), id });
  }

  /**
   * Returns the run id of the caller's conversation with an agent, given a protocol's own name for that
   * thread.
   */
  threadId(agent: string, thread: string): string {
    return this.#deriveId(agent, 'thread', thread);
  }

  messageId(key: string): string {
    return this.#deriveId('m', 'message', key);
  }

  /**
   * Returns the caller's conversation for a thread. A new conversation starts, with `context`, when it gets
   * its first message or offer of tools.
   */
  async thread(name: string, thread: string, context?: Json): Promise<Run> {
    const agent = await this.#access.agent(name, 'start');
    if (agent.flow) throw badRequest(`"${name}" is a flow, and cannot hold a conversation.`);
    const id = this.threadId(name, thread);
    const { client } = this.#options;
    if (await this.#exists(id)) return (await this.#access.run(id, 'send')).run;
    const { prompt: _, conversation: __, ...input } = await this.#inputFor(agent, { context });
    return client.conversation(name, { ...input, id });
  }

  async fork(sourceId: string, options: ForkOptions, key?: string): Promise<Run> {
    const { run, root, status } = await this.#access.run(sourceId, 'fork');
    this.checkOverrides(options);
    if (status.parent !== undefined && this.#access.caller.tenant !== undefined)
      throw forbidden(`A tenant cannot fork a sub-agent's run. Fork "${root.id}".`);
    await this.#access.agent(root.agent, 'fork');
    await this.#access.requireAgent(status.agent);
    // A fork that an operator makes stays with the tenant whose content it shares.
    const metadata = this.#withServerLabels({
      [TENANT]: root.metadata?.[TENANT] ?? null,
      ...options.metadata,
    });
    const id = await this.#idOf(status.agent, { id: options.id, key });
    return run.fork({ ...options, id, metadata });
  }

  checkOverrides(given: object): void {
    const name = Object.entries(given).find(
      ([key, value]) => value !== undefined && OPERATOR_OPTIONS.includes(key),
    )?.[0];
    if (name && this.#access.caller.tenant !== undefined)
      throw forbidden(`Only a caller who has no tenant may set "${name}".`);
    if (name && !this.#access.has('run')) throw forbidden(`Setting "${name}" needs the role "run".`);
  }

  async #inputFor(agent: AgentSummary, input: RunSettings & { context?: Json }) {
    this.checkOverrides(input);
    const { caller } = this.#access;
    const rawContext = this.#options.context
      ? await this.#options.context({ caller, agent: agent.name, given: input.context })
      : input.context;
    const context =
      rawContext === undefined ? undefined : encodeValue(rawContext, 'The context', { exact: true });
    await checkContext(agent, context);
    const fairness = caller.tenant === undefined ? input.fairness : { key: caller.tenant };
    return { ...input, context, fairness, metadata: this.#withServerLabels(input.metadata) };
  }

  #withServerLabels(given: Metadata = {}): Metadata {
    const { name, tenant = given[TENANT] } = this.#access.caller;
    if (tenant != null && !callerSchema.shape.tenant.safeParse(tenant).success)
      throw badRequest(`The label "${TENANT}" must be text of 1 to 64 letters, digits or any of "_.:@-".`);
    if (STARTED_BY in given) throw badRequest(`The label "${STARTED_BY}" is set by the server.`);
    if ((given[TENANT] ?? tenant) !== tenant)
      throw forbidden(`The label "${TENANT}" must be the caller's own.`);
    return { ...given, [STARTED_BY]: name, ...(tenant !== undefined && { [TENANT]: tenant }) };
  }

  async #idOf(agent: string, { id, key }: RunIdentity): Promise<string | undefined> {
    if (id !== undefined && key !== undefined)
      throw badRequest('Give an id or an Idempotency-Key, and not both.');
    if (key !== undefined) return this.#deriveId(agent, 'key', key);
    if (id === '.' || id === '..') throw badRequest(`No URL can name a run with the id "${id}".`);
    if (id !== undefined && DERIVED_ID.test(id))
      throw badRequest('Ids that end in "~" and 32 hex digits are made by the server.');
    // Temporal would skip the firing whose id has been taken.
    const schedule = FIRING_ID.exec(id ?? '')?.[1];
    if (schedule && (await this.#isSchedule(schedule)))
      throw badRequest(`Ids such as "${id}" are made by a schedule.`);
    return id;
  }

  #isSchedule(id: string): Promise<boolean> {
    return this.#options.client.schedules
      .get(id)
      .then(Boolean, (error) => (NO_OWN_SCHEDULE.includes(error?.code) ? false : Promise.reject(error)));
  }

  #deriveId(agent: string, ...parts: string[]): string {
    const { tenant, name } = this.#access.caller;
    const hash = createHash('sha256').update(JSON.stringify([tenant, name, ...parts]));
    return `${agent}~${hash.digest('hex').slice(0, 32)}`;
  }

  #exists(id: string): Promise<boolean> {
    return this.#options.client
      .run(id)
      .status()
      .then(Boolean, (error) => (error?.code === 'unknown_run' ? false : Promise.reject(error)));
  }
}

/**
 * Checks a context early, to avoid starting a run that would fail. The worker checks it again, including the
 * rules that JSON Schema cannot express.
 */
async function checkContext(
  { name, context: schema, contextRequired }: AgentSummary,
  context: unknown,
): Promise<void> {
  const invalidContext = (problem: string) => new HttpError(400, 'invalid_context', `"${name}" ${problem}`);
  if (context === undefined && contextRequired) throw invalidContext('needs a context.');
  const checked = schema && context !== undefined ? await toCheck(schema, name)(context) : undefined;
  if (checked && !checked.ok) throw invalidContext(`cannot take this context: ${checked.problem}`);
}
