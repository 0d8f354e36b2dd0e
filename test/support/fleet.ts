import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { connect } from 'perdure/client';
import { onTestFinished } from 'vitest';
import { type MockReply, type MockRequest, startProvider } from './provider.js';
import { type Namespace, namespaceVariables, newNamespace } from './temporal.js';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const AGENTS = fileURLToPath(new URL('./agents-files/ledger.ts', import.meta.url));

export const work = (label: string, hold = false, name = 'work') => ({ name, args: { label, hold } });

/** A provider, and worker processes that a test may kill. They work in a new namespace, unless one is given. */
export async function startFleet(
  script: (request: MockRequest) => MockReply | string | Promise<MockReply | string>,
  given?: Namespace,
) {
  const home = await mkdtemp(join(tmpdir(), 'perdure-crash-'));
  const ledger = join(home, 'ledger');
  const temporal = given ?? (await newNamespace());
  const provider = await startProvider(script);
  const client = await connect({ ...temporal, home });
  const kills: (() => Promise<unknown>)[] = [];
  onTestFinished(async () => {
    await Promise.all([...kills.map((kill) => kill()), client.close(), provider.close()]);
    await rm(home, { recursive: true, force: true });
  });

  function startWorker() {
    const env = {
      ...process.env,
      ...provider.env,
      ...namespaceVariables(temporal),
      PERDURE_HOME: home,
      LEDGER: ledger,
    };
    const child = spawn(process.execPath, [CLI, 'worker', AGENTS], { env, cwd: home, stdio: 'ignore' });
    const exited = once(child, 'exit');
    const signal = (name: NodeJS.Signals) => void child.kill(name);
    const kill = () => {
      signal('SIGKILL');
      return exited;
    };
    kills.push(kill);
    return { signal, kill, exited };
  }

  async function entries(): Promise<{ label: string; key: string }[]> {
    const lines = (await readFile(ledger, 'utf8').catch(() => '')).split('\n').filter(Boolean);
    return lines.map((line) => JSON.parse(line));
  }

  return {
    client,
    provider,
    startWorker,
    entries,
    temporal,
    start: ({ agent = 'clerk', model }: { agent?: string; model?: string } = {}) =>
      client.start(agent, { prompt: 'Go.', ...(model && { model }) }),
    labels: async () => (await entries()).map(({ label }) => label),
    /** How many tool results each request to the model held, which says what step it was for. */
    asked: () => provider.requests.map(({ results }) => results.length),
    release: () => writeFile(`${ledger}.released`, ''),
  };
}
