import { fileURLToPath } from 'node:url';
import { connect } from 'perdure/client';
import { onTestFinished } from 'vitest';
import { startTemporal } from '../../src/temporal/embedded/server.js';
import { Project } from '../support/cli.js';
import { type MockReply, startProvider } from '../support/provider.js';
import { startCollector } from './collector.js';

export const PATIENT = { timeout: 60_000 };
export const call = (name: string, args: object = {}): MockReply => ({ toolCalls: [{ name, args }] });
export const fixture = (name: string) => fileURLToPath(new URL(name, import.meta.url));

/** A Temporal server, a provider, a collector, and the CLI's workers. */
export async function startSite(script: Parameters<typeof startProvider>[0], settings: string[] = []) {
  const project = new Project();
  const [server, provider, collector] = await Promise.all([
    startTemporal({ settings }),
    startProvider(script),
    startCollector(),
  ]);
  const home = project.path('.perdure');
  Object.assign(project.env, provider.env, { TEMPORAL_ADDRESS: server.address });
  const client = await connect({ address: server.address, home });
  onTestFinished(async () => {
    await project.close();
    await Promise.all([client.close(), provider.close(), server.kill(), collector.close()]);
  });
  const otlp = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '20',
  };

  async function startWorker(flags: string[] = [], env: Record<string, string> = otlp, file = 'agents.ts') {
    const worker = project.launch(['worker', fixture(file), ...flags], { env });
    await worker.sees(/Serving/);
    const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
      worker.child.kill(signal);
      return worker.finished;
    };
    return { ...worker, stop };
  }
  const start = (prompt = 'Go.') => client.start('clerk', { prompt });
  return { project, server, provider, collector, client, home, otlp, startWorker, start };
}
