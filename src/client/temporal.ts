import type { Client, Connection } from '@temporalio/client';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { type Config, clientConnectionOf, dataConverterOf, unreachable } from '../config/config.js';
import { type RunMemo, type TemporalPriority, WORKFLOW_TYPE } from '../workflows/definitions.js';
import { deleteHistories } from './delete-histories.js';

/** What Temporal knows of a run. */
export interface Execution {
  status: string;
  startedAt: string;
  /** Missing until a worker has opened a run that was started without Perdure's client. */
  memo?: RunMemo;
}

export function isOver({ status }: Pick<Execution, 'status'>): boolean {
  return !['RUNNING', 'CONTINUED_AS_NEW', 'PAUSED'].includes(status);
}

const DEADLINE_MS = 10_000;
const GRPC_NOT_FOUND = 5;

/** Makes all of the client's requests to Temporal. The SDK is loaded and connected on first use. */
export class TemporalLink {
  readonly #config: Config;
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
    summary: string,
    { again = false, priority }: { again?: boolean; priority?: TemporalPriority } = {},
  ): Promise<boolean> {
    return this.#call(async (client) => {
      try {
        await client.workflow.start(WORKFLOW_TYPE, {
          workflowId: id,
          taskQueue: this.#config.taskQueue,
          args: [input],
          memo: { perdure: memo },
          staticSummary: summary,
          priority,
          workflowIdReusePolicy: again ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE',
        });
        return true;
      } catch (error) {
        if (error instanceof Error && error.name === 'WorkflowExecutionAlreadyStartedError') return false;
        throw error;
      }
    });
  }

  describe(id: string, deadlineMs?: number): Promise<Execution | undefined> {
    return this.#ifFound(async (client) => {
      const { type, status, startTime, memo } = await client.workflow.getHandle(id).describe();
      if (type !== WORKFLOW_TYPE && !memo?.perdure) {
        throw new PerdureError(
          'run_conflict',
          `The id "${id}" belongs to a workflow of type ${type}, and not to a run.`,
        );
      }
      return {
        status: status.name,
        startedAt: startTime.toISOString(),
        memo: memo?.perdure as RunMemo | undefined,
      };
    }, deadlineMs);
  }

  /** What the workflow was started with. */
  inputOf(id: string): Promise<Record<string, unknown> | undefined> {
    return this.#ifFound(async (client) => {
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
  }

  /** Returns false when the workflow is no longer open. */
  async signal(id: string, name: string, payload: object): Promise<boolean> {
    const sent = (client: Client) =>
      client.workflow
        .getHandle(id)
        .signal(name, payload)
        .then(() => true);
    return (await this.#ifFound(sent)) ?? false;
  }

  async cancel(id: string): Promise<void> {
    await this.#ifFound((client) => client.workflow.getHandle(id).cancel());
  }

  deleteHistories(id: string, storeId: string): Promise<void> {
    return deleteHistories((request) => this.#ifFound(request), this.#config.namespace, id, storeId);
  }

  /** Makes any other request, with the same deadline and the same error handling as the methods above. */
  request<T>(make: (client: Client, config: Config) => Promise<T>, deadlineMs?: number): Promise<T> {
    return this.#call((client) => make(client, this.#config), deadlineMs);
  }

  async close(): Promise<void> {
    await (await this.#opened)?.connection.close();
  }

  #ifFound<T>(request: (client: Client) => Promise<T>, deadlineMs?: number): Promise<T | undefined> {
    return this.#call(async (client) => {
      try {
        return await request(client);
      } catch (error) {
        const { name, code } = error as { name?: string; code?: unknown };
        if (name === 'WorkflowNotFoundError' || code === GRPC_NOT_FOUND) return undefined;
        throw error;
      }
    }, deadlineMs);
  }

  async #call<T>(request: (client: Client) => Promise<T>, deadlineMs = DEADLINE_MS): Promise<T> {
    this.#opened ??= this.#open();
    const { client } = await this.#opened;
    try {
      return await client.withDeadline(Date.now() + deadlineMs, () => request(client));
    } catch (error) {
      if (error instanceof PerdureError) throw error;
      if (error instanceof Error && error.name === 'NamespaceNotFoundError') {
        throw new PerdureError(
          'temporal_unavailable',
          `Temporal has no namespace "${this.#config.namespace}".`,
        );
      }
      throw unreachable(this.#config, messageOf(error instanceof Error && error.cause ? error.cause : error));
    }
  }

  async #open() {
    const { Client, Connection, defaultGrpcRetryOptions, makeGrpcRetryInterceptor } = await import(
      '@temporalio/client'
    );
    const options = clientConnectionOf(this.#config);
    const connection = Connection.lazy({
      ...options,
      // With the SDK's defaults, the client is slow to report that a server is down, and slow to notice that it is
      // back.
      interceptors: [makeGrpcRetryInterceptor(defaultGrpcRetryOptions({ maxAttempts: 6 }))],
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
