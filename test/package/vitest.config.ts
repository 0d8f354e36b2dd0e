import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

/** An install compiles SQLite, and in CI it gets only the time that the slow tests leave. */
const INSTALL_TIMEOUT = 25 * 60_000;

export default defineConfig({
  resolve: base.resolve,
  test: {
    include: ['test/package/*.package.ts'],
    globalSetup: base.test?.globalSetup,
    expect: base.test?.expect,
    testTimeout: 600_000,
    hookTimeout: INSTALL_TIMEOUT,
  },
});
