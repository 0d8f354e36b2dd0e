import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

/** The first install may compile SQLite, while other tests keep the machine busy. */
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
