import { defineConfig } from 'vitest/config';
import slow from '../../scripts/vitest.slow.config.js';

/** An install compiles SQLite, and in CI it gets only the time that the slow tests leave. */
const INSTALL_TIMEOUT = 25 * 60_000;

export default defineConfig({
  ...slow,
  test: { ...slow.test, include: ['test/package/*.package.ts'], hookTimeout: INSTALL_TIMEOUT },
});
