import { TemporalLink } from '../client/temporal.js';
import { type Config, resolveConfig } from '../config/config.js';
import type { ConnectionFlags } from './flags/common.js';

/** For commands that need no store, and so can run in a pipeline that cannot reach it. */
export async function withTemporal<T>(
  { address, namespace, taskQueue, home }: ConnectionFlags,
  use: (temporal: TemporalLink, config: Config) => Promise<T>,
): Promise<T> {
  const config = await resolveConfig({ address, namespace, taskQueue, home });
  const temporal = new TemporalLink(config);
  try {
    return await use(temporal, config);
  } finally {
    await temporal.close();
  }
}
