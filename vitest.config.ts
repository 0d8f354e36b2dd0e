import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string) => fileURLToPath(new URL(`./src/${path}`, import.meta.url));

const TEN_MINUTES = 600_000;
const withTemporal = { globalSetup: 'test/support/shared-servers.ts' };
const slow = { ...withTemporal, testTimeout: TEN_MINUTES, hookTimeout: TEN_MINUTES };

export default defineConfig({
  resolve: {
    alias: [
      { find: /^perdure$/, replacement: source('index.ts') },
      { find: /^perdure\/(\w+)$/, replacement: source('$1.ts') },
    ],
  },
  test: {
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The default of one second fails on a busy machine.
    expect: { poll: { timeout: 30_000 } },
    maxWorkers: 3,
    // Loading the SDKs afresh for each file would take longer than most files' tests do.
    isolate: false,
    // `npm test` runs the first two projects, and `npm run test:slow` runs the last two.
    projects: [
      { extends: true, test: { name: 'unit', include: ['test/**/*.test.ts'] } },
      {
        extends: true,
        test: {
          name: 'integration',
          include: ['test/**/*.integration.ts'],
          ...withTemporal,
          testTimeout: 180_000,
        },
      },
      { extends: true, test: { name: 'slow', include: ['test/**/*.slow.ts'], ...slow } },
      {
        extends: true,
        test: {
          name: 'alone',
          include: ['test/**/*.alone.ts'],
          maxWorkers: 1,
          sequence: { groupOrder: 1 },
          ...slow,
        },
      },
    ],
  },
});
