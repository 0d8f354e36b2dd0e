import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import { promisify } from 'node:util';
import { Connection } from '@temporalio/client';
import { msToTs } from '@temporalio/common';
import Sqlite from 'better-sqlite3';
import type { Agent, RunEvent, Wait } from 'perdure';
import { type Client, connect, type Run } from 'perdure/client';
import type { TestEnvironment } from 'perdure/testing';
import type { WorkerOptions } from 'perdure/worker';
import { afterAll, afterEach, beforeAll, inject, onTestFinished } from 'vitest';
import { findTemporal } from '../../src/temporal/embedded/binary.js';
import { type ServerOptions, startTemporal } from '../../src/temporal/embedded/server.js';
import { openTestEnvironment } from '../../src/testing/environment.js';
import { createDatabase, query, urlOf } from './postgres.js';

/** Retries that take milliseconds. */
export const QUICK = { initialDelay: 10, maxDelay: 10 };

/** Where a test's workflows live. */
export interface Namespace {
  address: string;
  namespace: string;
}

/** Makes an empty namespace on the shared Temporal server. Its workflow ids, schedules and deployments are its own. */
export async function newNamespace(): Promise<Namespace> {
  const address = inject('temporalAddress');
  if (!address) throw new Error('A unit test has no Temporal server. Name the file *.integration.ts.');
  const namespace = `test-${randomUUID()}`;
  const connection = await Connection.connect({ address });
  try {
    const workflowExecutionRetentionPeriod = msToTs('1 day');
    await connection.workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod });
  } finally {
    await connection.close();
  }
  return { address, namespace };
}

/** Starts a Temporal server for one test alone, which may then kill it or give it other settings. */
export async function startOwnTemporal(options?: ServerOptions) {
  let server = await startTemporal(options);
  onTestFinished(() => server.kill());
  return {
    namespace: { address: server.address, namespace: 'default' } satisfies Namespace,
    kill: () => server.kill(),
    /** Starts it again on the same port. It remembers its workflows only if it has a `database`. */
    async revive() {
      server = await startTemporal({ ...options, port: server.port });
    },
  };
}

/** The variables that send the CLI to a namespace. */
export function namespaceVariables({ address, namespace }: Namespace) {
  return { TEMPORAL_ADDRESS: address, TEMPORAL_NAMESPACE: namespace };
}

/** Does what `createTestEnvironment` does, but in a new namespace of the shared server. */
export async function newEnvironment(options: { agents?: readonly Agent[]; store?: string } = {}) {
  return openTestEnvironment(await newNamespace(), options);
}

/**
 * Gives a test file a namespace and a store of its own. Each test works on a task queue of its own.
 * With `TEST_STORE=postgres` in the environment, the store is a new database on the shared Postgres server.
 */
export function useTemporal() {
  const postgresPort = inject('postgresPort');
  let env: TestEnvironment;
  let database: string | undefined;
  const cleanups: (() => Promise<void>)[] = [];
  const closing: Promise<void>[] = [];
  beforeAll(async () => {
    if (postgresPort) database = await createDatabase(postgresPort);
    env = await newEnvironment({ store: postgresPort ? urlOf(postgresPort, database) : undefined });
  });
  afterEach(() => {
    closing.push(...cleanups.splice(0).map((cleanup) => cleanup()));
  });
  afterAll(async () => {
    await Promise.all(closing).finally(() => env.close());
  });

  async function queue() {
    const options = { ...env.options, taskQueue: randomUUID() };
    const client = await connect(options);
    cleanups.push(() => client.close());
    async function startWorker(agents: Agent[], more: Partial<WorkerOptions> = {}) {
      const worker = await env.startWorker({ ...options, agents, ...more });
      cleanups.push(() => worker.shutdown());
      return worker;
    }
    return { client, options, startWorker };
  }

  async function serve(agent: Agent, more: Partial<WorkerOptions> = {}) {
    const place = await queue();
    const worker = await place.startWorker([agent], more);
    const start = (input: Parameters<Client['start']>[1] = { prompt: 'Go.' }) =>
      place.client.start(agent.name, input);
    return { ...place, worker, start };
  }

  /** Waits for a run's workflow to close, whether it completes or fails. */
  async function untilClosed(runId: string): Promise<void> {
    await temporalCli(env.options, ['workflow', 'result', '-w', runId]).catch(() => undefined);
  }

  return {
    queue,
    serve,
    get env() {
      return env;
    },
    async storeBytes(): Promise<number> {
      if (postgresPort) {
        const sizes = 'select sum(pg_total_relation_size(relid)) from pg_stat_user_tables';
        return Number((await query<{ sum: string }>(postgresPort, sizes, database))[0]?.sum);
      }
      const sqlite = new Sqlite(env.options.store);
      sqlite.pragma('wal_checkpoint');
      sqlite.close();
      return statSync(env.options.store).size;
    },
    cli: (...args: string[]) => temporalCli(env.options, args),
    /** The events of a run's latest execution, once that has closed. */
    async history(runId: string): Promise<HistoryEvent[]> {
      await untilClosed(runId);
      return JSON.parse((await env.histories(runId)).at(-1) ?? '{}').events;
    },
    /** The size of a run's latest execution, once that has closed. */
    async historyBytes(runId: string): Promise<number> {
      await untilClosed(runId);
      const described = await temporalCli(env.options, ['workflow', 'describe', '-w', runId, '-o', 'json']);
      return Number(JSON.parse(described).workflowExecutionInfo.historySizeBytes);
    },
  };
}

export interface HistoryEvent {
  eventType: string;
  userMetadata?: { summary?: { data: string } };
  activityTaskScheduledEventAttributes?: {
    activityType: { name: string };
    heartbeatTimeout: string;
    startToCloseTimeout: string;
    retryPolicy: { maximumAttempts?: number; initialInterval: string };
  };
}

export function scheduled(history: HistoryEvent[]) {
  return history.flatMap((event) => event.activityTaskScheduledEventAttributes ?? []);
}

/** Runs the plain `temporal` CLI, and returns what it printed. */
export async function temporalCli({ address, namespace }: Namespace, args: string[]): Promise<string> {
  const run = promisify(execFile)(
    await findTemporal(),
    [...args, '--address', address, '--namespace', namespace],
    {
      maxBuffer: 2 ** 28,
    },
  );
  return (await run).stdout;
}

type EventOf<Type> = Extract<RunEvent, { type: Type }>;

/** Follows a run until it has logged `count` events of a type, and returns those. */
export async function eventsOf<Type extends RunEvent['type']>(
  run: Run<unknown>,
  type: Type,
  count = 1,
): Promise<EventOf<Type>[]> {
  const found: EventOf<Type>[] = [];
  let last: RunEvent | undefined;
  for await (last of run.events()) {
    if (last.type === type && found.push(last as EventOf<Type>) === count) return found;
  }
  throw new Error(
    `The run logged ${found.length} of ${count} ${type} events, and ended with ${JSON.stringify(last)}`,
  );
}

/** The run's nth wait, once it has opened. */
export async function nthWait(run: Run<unknown>, n = 1): Promise<Wait> {
  return ((await eventsOf(run, 'wait-opened', n)).at(-1) as EventOf<'wait-opened'>).wait;
}

export async function allEvents(run: Run<unknown>, after = 0, { follow = true } = {}): Promise<RunEvent[]> {
  const events: RunEvent[] = [];
  for await (const event of run.events({ after, follow })) events.push(event);
  return events;
}

/** The text that a reader is left with, when it drops what it is told to drop. */
export function textSeen(events: RunEvent[]): string {
  let deltas: EventOf<'text-delta'>[] = [];
  for (const event of events) {
    if (event.type === 'text-delta') deltas.push(event);
    if (event.type === 'model-discarded') {
      deltas = deltas.filter(({ step, attempt }) => step !== event.step || attempt !== event.attempt);
    }
  }
  return deltas.map(({ text }) => text).join('');
}
