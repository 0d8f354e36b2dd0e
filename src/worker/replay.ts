import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { type History, historyFromJSON } from '@temporalio/common/proto-utils';
import { type ReplayWorkerOptions, Worker } from '@temporalio/worker';
import type { Agent } from '../agent/define/agent.js';
import { withSubAgents } from '../agent/define/outline.js';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { type Config, dataConverterOf } from '../config/config.js';
import { decodeText } from '../files/decode-text.js';
import { workflowBundle } from './bundle.js';
import { workflowTypesOf } from './bundler-options.js';
import { setUpRuntime } from './logging.js';

/** A history, or the reason why it cannot be replayed. `id` is the run's id or the file's path. */
export type HistoryToReplay = { id: string } & ({ history: History } | { problem: string });

export interface ReplayResult {
  checked: number;
  failures: { id: string; problem: string }[];
}

/** The workflow types that a worker for `agents` would have, and the options with which to replay their histories. */
export async function installedCode(agents: readonly Agent[], config: Config) {
  const served = withSubAgents(agents);
  const options = { workflowBundle: await workflowBundle(served), dataConverter: dataConverterOf(config) };
  return { types: workflowTypesOf(served), options };
}

/** Replays histories one at a time, so that any number of them fit in memory. No activity runs. */
export async function replay(
  options: ReplayWorkerOptions,
  candidates: AsyncIterable<HistoryToReplay>,
): Promise<ReplayResult> {
  setUpRuntime({ logLevel: 'error' });
  const result: ReplayResult = { checked: 0, failures: [] };
  const pendingIds: string[] = [];
  // The SDK swallows an error that the iterator throws, so an incomplete replay would look like a success.
  let sourceFailure: { error: unknown } | undefined;
  async function* histories() {
    try {
      for await (const candidate of candidates) {
        result.checked++;
        if ('problem' in candidate) {
          result.failures.push(candidate);
          continue;
        }
        const { id, history } = candidate;
        pendingIds.push(id);
        yield {
          history,
          workflowId: history.events?.[0]?.workflowExecutionStartedEventAttributes?.workflowId || id,
        };
      }
    } catch (error) {
      sourceFailure = { error };
    }
  }
  for await (const { workflowId, error } of Worker.runReplayHistories(options, histories())) {
    const id = pendingIds.shift() ?? workflowId;
    if (error) result.failures.push({ id, problem: causeOf(error) });
  }
  if (sourceFailure) throw sourceFailure.error;
  if (pendingIds.length) throw new PerdureError('replay_failed', `The replay broke off at ${pendingIds[0]}.`);
  return result;
}

/** Extracts the cause from the SDK's message, which wraps it in a dump of internal structures. */
function causeOf({ message }: Error): string {
  return /message: "((?:[^"\\]|\\.)+)"/.exec(message)?.[1]?.replace(/\\(["'\\])/g, '$1') ?? message;
}

/** Each path is a history in JSON, or a folder of them. */
export async function* savedHistories(paths: readonly string[]): AsyncIterable<HistoryToReplay> {
  for (const id of (await Promise.all(paths.map(historyFiles))).flat()) {
    yield await readHistory(id).then(
      (history) => ({ id, history }),
      (error) => ({ id, problem: `It is not a history: ${messageOf(error)}` }),
    );
  }
}

async function readHistory(file: string): Promise<History> {
  const history = historyFromJSON(JSON.parse(decodeText('the file', await readFile(file))));
  if (history.events?.[0]?.workflowExecutionStartedEventAttributes) return history;
  throw new Error(history.events?.length ? 'its first event is missing' : 'it has no events');
}

async function historyFiles(path: string): Promise<string[]> {
  const found = await stat(path).catch(() => undefined);
  const names = found?.isDirectory() ? await readdir(path, { recursive: true }) : [];
  const files = found?.isFile()
    ? [path]
    : names.filter((name) => name.endsWith('.json')).map((name) => join(path, name));
  if (files.length) return files.sort();
  throw new PerdureError('invalid_input', `There is no history to replay at ${path}.`);
}
