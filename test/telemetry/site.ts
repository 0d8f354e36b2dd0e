import { connect } from 'perdure/client';
import { onTestFinished } from 'vitest';
import { agentsFile, Project } from '../support/cli.js';
import { type MockReply, startProvider } from '../support/provider.js';
import { type Namespace, namespaceVariables, newNamespace } from '../support/temporal.js';
import { startCollector } from './collector.js';

export const PATIENT = { timeout: 60_000 };
export const call = (name: string, args: object = {}): MockReply => ({ toolCalls: [{ name, args }] });

/** A provider, a collector, and the CLI's workers. They work in a new namespace, unless one is given. */
export async function startSite(script: Parameters<typeof startProvider>[0], given?: Namespace) {
  const project = new Project();
  const [temporal, provider, collector] = await Promise.all([
    given ?? newNamespace(),
    startProvider(script),
    startCollector(),
  ]);
  const home = project.path('.perdure');
  Object.assign(project.env, provider.env, namespaceVariables(temporal));
  const client = await connect({ ...temporal, home });
  onTestFinished(async () => {
    await project.close();
    await Promise.all([client.close(), provider.close(), collector.close()]);
  });
  const otlp = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '20',
  };

  async function startWorker(flags: string[] = [], env: Record<string, string> = otlp, file = 'traced.ts') {
    const worker = project.launch(['worker', agentsFile(file), ...flags], { env });
    await worker.sees(/Serving/);
    const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
      worker.child.kill(signal);
      return worker.finished;
    };
    return { ...worker, stop };
  }
  const start = (prompt = 'Go.') => client.start('clerk', { prompt });
  return { project, temporal, provider, collector, client, home, otlp, startWorker, start };
}
