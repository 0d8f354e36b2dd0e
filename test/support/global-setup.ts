import { findTemporal } from '../../src/temporal/embedded/binary.js';

/** Fetches the server once, before test files that run side by side each try to. */
export async function setup(): Promise<void> {
  process.env.PERDURE_NO_DOWNLOAD = '1';
  // The developer's own settings must not send a test to a real server, store or provider.
  for (const name of Object.keys(process.env)) {
    if (/^(TEMPORAL_(?!CLI_PATH)|PERDURE_(?!NO_DOWNLOAD)|OTEL_|OPENAI_|ANTHROPIC_)/.test(name))
      delete process.env[name];
  }
  await findTemporal();
}
