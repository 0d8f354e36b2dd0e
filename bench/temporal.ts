/** Perdure's embedded Temporal server, with the billable Actions that its metrics show. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findTemporal } from '../dist/temporal/embedded/binary.js';
import { freePort, startTemporal } from '../dist/temporal/embedded/server.js';

/** The server updates the metrics that it serves once a second. */
const METRICS_DELAY_MS = 1500;

export async function startMeteredTemporal(folder: string) {
  const [binary, metricsPort] = [await findTemporal(), await freePort()];
  // The embedded server has no option for its metrics port, so a script adds the flag.
  const script = join(folder, 'temporal');
  const quoted = `'${binary.replaceAll("'", `'\\''`)}'`;
  await writeFile(script, `#!/bin/sh\nexec ${quoted} "$@" --metrics-port ${metricsPort}\n`, { mode: 0o755 });
  process.env.TEMPORAL_CLI_PATH = script;
  const server = await startTemporal().finally(() => {
    process.env.TEMPORAL_CLI_PATH = binary;
  });

  /** The number of Actions so far, by kind. A workflow must have been started. */
  async function actions(): Promise<Map<string, number>> {
    await sleep(METRICS_DELAY_MS);
    const metrics = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    const counts = new Map<string, number>();
    for (const [, metric, labels = '', value] of metrics.matchAll(
      /^(action|service_requests)\{(.*)\} (\S+)$/gm,
    )) {
      const label = (name: string) => new RegExp(`\\b${name}="(.*?)"`).exec(labels)?.[1];
      if (label('namespace') !== 'default' || label('service_name') !== 'frontend') continue;
      // Heartbeats are taken from the requests, so they count once whether or not a server's `action` has them.
      const isHeartbeat = label('operation')?.startsWith('RecordActivityTaskHeartbeat');
      if (metric !== (isHeartbeat ? 'service_requests' : 'action')) continue;
      const kind = isHeartbeat
        ? 'Heartbeat'
        : (label('action_type') ?? 'Other').replace(/^(grpc|command)_/, '');
      counts.set(kind, (counts.get(kind) ?? 0) + Number(value));
    }
    if (!counts.has('StartWorkflowExecution')) throw new Error("The server's metrics do not count Actions.");
    return counts;
  }
  return { ...server, actions };
}
