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
import { workflowTypesOf } from './bundling.js';
import { setUpRuntime } from './logging.js';

/** A history with its run's id or its file's path, or why it cannot be replayed at all. */
export type Candidate = { id: string } & ({ history: History } | { problem: string });

export interface Replayed {
  checked: number;
  failures: { id: string; problem: string }[];
}

/** The workflow types that a worker for `agents` would have, and what it would replay them with. */
export async function installedCode(agents: readonly Agent[], config: Config) {
  const served = withSubAgents(agents);
  const options = { workflowBundle: await workflowBundle(served), dataConverter: dataConverterOf(config) };
  return { types: workflowTypesOf(served), options };
}

/** Takes one history at a time, so that any number of them fit in memory. It runs no activity. */
export async function replay(
  options: ReplayWorkerOptions,
  candidates: AsyncIterable<Candidate>,
): Promise<Replayed> {
  setUpRuntime({ logLevel: 'error' });
  const replayed: Replayed = { checked: 0, failures: [] };
  const begun: string[] = [];
  // The SDK drops what its source throws, and a list that was cut short would then pass for a clean one.
  let broken: { error: unknown } | undefined;
  async function* histories() {
    try {
      for await (const candidate of candidates) {
        replayed.checked++;
        if ('problem' in candidate) {
          replayed.failures.push(candidate);
          continue;
        }
        const { id, history } = candidate;
        begun.push(id);
        yield {
          history,
          workflowId: history.events?.[0]?.workflowExecutionStartedEventAttributes?.workflowId || id,
        };
      }
    } catch (error) {
      broken = { error };
    }
  }
  for await (const { workflowId, error } of Worker.runReplayHistories(options, histories())) {
    const id = begun.shift() ?? workflowId;
    if (error) replayed.failures.push({ id, problem: gistOf(error) });
  }
  if (broken) throw broken.error;
  if (begun.length) throw new PerdureError('replay_failed', `The replay broke off at ${begun[0]}.`);
  return replayed;
}

/** The SDK wraps the cause in a dump of its own structures. */
function gistOf({ message }: Error): string {
  return /message: "((?:[^"\\]|\\.)+)"/.exec(message)?.[1]?.replace(/\\(["'\\])/g, '$1') ?? message;
}

/** Each path is a history in JSON, or a folder of them. */
export async function* savedHistories(paths: readonly string[]): AsyncIterable<Candidate> {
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
