import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const source = (path: string) => fileURLToPath(new URL(`./src/${path}`, import.meta.url));

const TEN_MINUTES = 600_000;
const withTemporal = { globalSetup: 'test/support/shared-servers.ts' };
const sideBySide = { ...withTemporal, setupFiles: 'test/support/workflows-in-process.ts' };
const long = { testTimeout: TEN_MINUTES, hookTimeout: TEN_MINUTES };

/** Vitest takes a small file for a quick one, so it would start these last and then wait for them alone. */
const LONGEST_FILES =
  /\/(llama|examples?|versions|deploy|pydantic|traces|kill|failures|failed-decisions)\.slow\.ts$/;

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) => (LONGEST_FILES.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  resolve: {
    alias: [
      { find: /^perdure$/, replacement: source('index.ts') },
      { find: /^perdure\/(\w+)$/, replacement: source('$1.ts') },
    ],
  },
  test: {
    globalSetup: 'test/support/global-setup.ts',
    // These only catch a hang, so they leave room for a busy machine.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // The default of one second fails on a busy machine.
    expect: { poll: { timeout: 30_000 } },
    // The tests often wait, so this many files keep two cores busy.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    // Loading the SDKs afresh for each file would take longer than most files' tests do.
    isolate: false,
    // The tests allocate many short-lived objects, and a larger young heap collects them less often.
    execArgv: ['--min-semi-space-size=16'],
    // Node would parse the extra certificates in each process that a test starts, and no test needs them.
    env: { NODE_EXTRA_CA_CERTS: '' },
    // `npm test` runs the first two projects, and `npm run test:slow` runs the last two.
    projects: [
      { extends: true, test: { name: 'unit', include: ['test/**/*.test.ts'] } },
      {
        extends: true,
        test: { name: 'integration', include: ['test/**/*.integration.ts'], ...sideBySide },
      },
      { extends: true, test: { name: 'slow', include: ['test/**/*.slow.ts'], ...sideBySide, ...long } },
      {
        extends: true,
        test: {
          name: 'alone',
          include: ['test/**/*.alone.ts'],
          ...withTemporal,
          ...long,
          isolate: true,
          maxWorkers: 1,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
