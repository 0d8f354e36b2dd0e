import { AsyncLocalStorage } from 'node:async_hooks';
import type { Client, Connection } from '@temporalio/client';
import type { Metadata } from '../agent/define/run-settings.js';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { type Config, clientConnectionOf, dataConverterOf, unreachable } from '../config/config.js';
import {
  type RunMemo,
  searchAttributesOf,
  type TemporalPriority,
  WORKFLOW_TYPE,
} from '../workflows/definitions.js';
import { deleteHistories } from './delete-histories.js';
import { GrpcRetries } from './grpc-retries.js';
import { GRPC, type GrpcStatus, mayHaveTakenEffect } from './grpc-status.js';
import { Pacer } from './pacer.js';
import { registerSearchAttributes, searchAttributesError } from './search-attributes.js';
import { type Change, unconfirmed } from './unconfirmed.js';

/** What Temporal knows of a run. */
export interface Execution {
  status: string;
  startedAt: string;
  taskQueue: string;
  /** Missing until a worker has opened a run that was started without Perdure's client. */
  memo?: RunMemo;
  /** No task, activity or sub-agent is under way, so the workflow is waiting for a signal or a timer. */
  isIdle: boolean;
}

export function isOver({ status }: Pick<Execution, 'status'>): boolean {
  return !['RUNNING', 'CONTINUED_AS_NEW', 'PAUSED'].includes(status);
}

const DEADLINE_MS = 10_000;

interface WorkflowOptions {
  /** The run has had a workflow before, and is being retried. */
  again?: boolean;
  priority?: TemporalPriority;
  /** The run's labels, for its search attributes. */
  metadata?: Metadata;
  /** The default is the client's task queue. */
  taskQueue?: string;
}

type Request<T> = (client: Client) => Promise<T>;

/** What gRPC's attempts at one paced request have shown. */
interface Delivery {
  /** An attempt failed in a way that leaves its outcome unknown. A later attempt's failure does not undo that. */
  inDoubt: boolean;
}

interface Pacing {
  pacer?: Pacer;
  /** For a request that changes something: words the error for when the request may have taken effect. */
  ifInDoubt?: (outage: PerdureError) => PerdureError;
}

/** Makes all of the client's requests to Temporal. The SDK is loaded and connected on first use. */
export class TemporalLink {
  readonly #config: Config;
  /** Starts have a queue of their own, so that a burst of them does not hold up a decision or a cancellation. */
  readonly #pacers = { starts: new Pacer(), others: new Pacer() };
  readonly #delivery = new AsyncLocalStorage<Delivery>();
  readonly #retries = new GrpcRetries();
  #opened: Promise<{ connection: Connection; client: Client }> | undefined;

  constructor(config: Config) {
    this.#config = config;
  }

  /**
   * Starts a run's workflow. Returns false if a workflow with this id already exists or, with `again`, is still open.
   */
  start(
    id: string,
    input: object,
    memo: RunMemo,
    agent: string,
    { again = false, priority, metadata, taskQueue = this.#config.taskQueue }: WorkflowOptions = {},
  ): Promise<boolean> {
    const request = async (client: Client) => {
      try {
        await client.workflow.start(WORKFLOW_TYPE, {
          workflowId: id,
          taskQueue,
          args: [input],
          memo: { perdure: memo },
          staticSummary: agent,
          typedSearchAttributes: this.searchAttributesOf(agent, metadata),
          priority,
          workflowIdReusePolicy: again ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE',
        });
        return true;
      } catch (error) {
        if (error instanceof Error && error.name === 'WorkflowExecutionAlreadyStartedError') return false;
        throw searchAttributesError(error, this.#config.namespace) ?? error;
      }
    };
    return this.#paced(request, {
      pacer: this.#pacers.starts,
      ifInDoubt: (outage) =>
        unconfirmed(outage, memo.compensating ? 'compensate' : again ? 'retry' : 'start', id),
    });
  }

  /** The search attributes to start a run's workflow with, if they are on. */
  searchAttributesOf(agent: string, metadata: Metadata | undefined) {
    return this.#config.searchAttributes ? searchAttributesOf(agent, metadata) : undefined;
  }

  registerSearchAttributes(): Promise<void> {
    return this.#call((client) => registerSearchAttributes(client, this.#config.namespace));
  }

  /** With `deadlineMs`, the request waits in no queue, so that the deadline bounds the whole call. */
  describe(id: string, deadlineMs?: number): Promise<Execution | undefined> {
    const request = ifFound(async (client) => {
      const { type, status, startTime, taskQueue, memo, raw } = await client.workflow
        .getHandle(id)
        .describe();
      if (type !== WORKFLOW_TYPE && !memo?.perdure) {
        throw new PerdureError(
          'run_conflict',
          `The id "${id}" belongs to a workflow of type ${type}, and not to a run.`,
        );
      }
      return {
        status: status.name,
        startedAt: startTime.toISOString(),
        taskQueue,
        memo: memo?.perdure as RunMemo | undefined,
        isIdle: !raw.pendingWorkflowTask && !raw.pendingActivities?.length && !raw.pendingChildren?.length,
      };
    });
    return deadlineMs ? this.#call(request, deadlineMs) : this.#paced(request);
  }

  /** What the workflow was started with. */
  inputOf(id: string): Promise<Record<string, unknown> | undefined> {
    const request = ifFound(async (client) => {
      const { history } = await client.workflowService.getWorkflowExecutionHistory({
        namespace: this.#config.namespace,
        execution: { workflowId: id },
        maximumPageSize: 1,
      });
      const { payloadCodecs, payloadConverter } = client.options.loadedDataConverter;
      let payloads = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.input?.payloads ?? [];
      for (const codec of payloadCodecs.toReversed()) payloads = await codec.decode(payloads);
      const input = payloads[0] && payloadConverter.fromPayload(payloads[0]);
      return isObject(input) ? input : {};
    });
    return this.#paced(request);
  }

  /** Returns false when the workflow is no longer open. */
  async signal(
    id: string,
    name: Exclude<Change, 'start' | 'retry' | 'compensate' | 'cancel'>,
    payload: object,
  ): Promise<boolean> {
    const request = ifFound(async (client) => {
      await client.workflow.getHandle(id).signal(name, payload);
      return true;
    });
    const messageId = name === 'send' && 'id' in payload ? String(payload.id) : undefined;
    return (await this.change(request, (outage) => unconfirmed(outage, name, id, messageId))) ?? false;
  }

  async cancel(id: string): Promise<void> {
    const request = ifFound((client) => client.workflow.getHandle(id).cancel());
    await this.change(request, (outage) => unconfirmed(outage, 'cancel', id));
  }

  deleteHistories(id: string, storeId: string): Promise<void> {
    return deleteHistories((request) => this.#call(ifFound(request)), this.#config.namespace, id, storeId);
  }

  /** Makes one request that changes something. `ifInDoubt` words the error if it may have taken effect. */
  change<T>(request: Request<T>, ifInDoubt: Pacing['ifInDoubt']): Promise<T> {
    return this.#paced(request, { ifInDoubt });
  }

  /** Makes any other request at once, with the same deadline and the same errors as the methods above. */
  request<T>(make: (client: Client, config: Config) => Promise<T>, deadlineMs?: number): Promise<T> {
    return this.#call((client) => make(client, this.#config), deadlineMs);
  }

  async close(): Promise<void> {
    const opened = await this.#opened;
    await this.#retries.stop();
    await opened?.connection.close();
  }

  #call<T>(request: Request<T>, deadlineMs?: number): Promise<T> {
    return this.#send(request, deadlineMs).catch((error) => Promise.reject(this.#explain(error)));
  }

  /** `request` must make one call to Temporal, because it is repeated if Temporal refuses it as too many. */
  async #paced<T>(request: Request<T>, { pacer = this.#pacers.others, ifInDoubt }: Pacing = {}): Promise<T> {
    const delivery: Delivery = { inDoubt: false };
    try {
      return await pacer.run(() => this.#delivery.run(delivery, () => this.#send(request)));
    } catch (error) {
      const explained = this.#explain(error);
      throw delivery.inDoubt && ifInDoubt ? ifInDoubt(explained) : explained;
    }
  }

  async #send<T>(request: Request<T>, deadlineMs = DEADLINE_MS): Promise<T> {
    this.#opened ??= this.#open();
    const { client } = await this.#opened;
    return client.withDeadline(Date.now() + deadlineMs, () => request(client));
  }

  #explain(error: unknown): PerdureError {
    if (error instanceof PerdureError) return error;
    if (error instanceof Error && error.name === 'NamespaceNotFoundError')
      return new PerdureError(
        'temporal_unavailable',
        `Temporal has no namespace "${this.#config.namespace}".`,
      );
    return unreachable(this.#config, messageOf(error instanceof Error && error.cause ? error.cause : error));
  }

  async #open() {
    const { Client, Connection, defaultGrpcRetryOptions, makeGrpcRetryInterceptor } = await import(
      '@temporalio/client'
    );
    const options = clientConnectionOf(this.#config);
    // With the SDK's defaults, the client is slow to report that a server is down, and slow to notice that it is back.
    const retries = this.#retries.track(defaultGrpcRetryOptions({ maxAttempts: 6 }));
    const retryInterceptor: ReturnType<typeof makeGrpcRetryInterceptor> = (call, next) => {
      const delivery = this.#delivery.getStore();
      const retryableDecider: typeof retries.retryableDecider = (attempt, status) =>
        (!delivery || noteAttempt(delivery, status)) && retries.retryableDecider(attempt, status);
      return makeGrpcRetryInterceptor({ ...retries, retryableDecider })(call, next);
    };
    const connection = Connection.lazy({
      ...options,
      interceptors: [retryInterceptor],
      channelArgs: {
        ...options.channelArgs,
        'grpc.initial_reconnect_backoff_ms': 200,
        'grpc.max_reconnect_backoff_ms': 1000,
      },
    });
    const dataConverter = dataConverterOf(this.#config);
    return {
      connection,
      client: new Client({ connection, namespace: this.#config.namespace, dataConverter }),
    };
  }
}

/** Notes how an attempt has ended. Returns false if repeating it is left to the pacer, which gives it a new deadline. */
function noteAttempt(delivery: Delivery, status: GrpcStatus): boolean {
  delivery.inDoubt ||= mayHaveTakenEffect(status);
  return status.code !== GRPC.resourceExhausted;
}

/** Makes a request resolve with undefined if its subject is not found. */
function ifFound<T>(request: Request<T>): Request<T | undefined> {
  return (client) =>
    request(client).catch((error) => {
      if (error?.name === 'WorkflowNotFoundError' || error?.code === GRPC.notFound) return undefined;
      throw error;
    });
}
