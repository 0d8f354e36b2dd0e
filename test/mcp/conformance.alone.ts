import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { beforeAll, describe, expect, it } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const SUITE = [process.execPath, 'node_modules/@modelcontextprotocol/conformance/dist/index.js'];
const JITI = 'node_modules/jiti/lib/jiti-cli.mjs';
const CLIENT = `node ${JITI} test/mcp/fixtures/conformance-client.ts`;
const PASSED = /Passed: ([1-9]\d*)\/\1, 0 failed, 0 warnings/;
// The suite's servers listen on every interface, so it gets a network that has only loopback.
const ISOLATED = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];

// The suite allows a reconnect to be 200 ms late, which a busy machine can exceed.
const TIMED = { retry: 2 };

const WITHOUT_USER = [
  'initialize',
  'tools_call',
  'elicitation-sep1034-client-defaults',
  'auth/client-credentials-basic',
  'auth/client-credentials-jwt',
];

it.each(WITHOUT_USER)('passes the client scenario %s', expectToPass);

it('passes the client scenario sse-retry', TIMED, () => expectToPass('sse-retry'));

describe('through a run, its consent waits and the callback', () => {
  const listed = spawnSync(process.execPath, [...SUITE.slice(1), 'list', '--client'], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  const scenarios = (listed.stdout.match(/auth\/\S+/g) ?? []).filter((name) => !WITHOUT_USER.includes(name));
  const usual = { waits: 1, ending: 'completed' };
  const unusual: Record<string, object> = {
    'auth/scope-step-up': { waits: 2, ending: 'completed' },
    'auth/scope-retry-limit': { waits: 1, ending: expect.stringContaining('insufficient_scope') },
    'auth/resource-mismatch': { waits: 0, ending: expect.stringContaining('does not match expected') },
  };
  let reports: Record<string, { output: string }>;

  beforeAll(() => {
    const driver = [process.execPath, JITI, 'test/mcp/fixtures/consent-scenarios.ts', ...scenarios];
    const { status, stdout, stderr } = spawnSync('unshare', [...ISOLATED, ...driver], {
      cwd: ROOT,
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
    });
    expect(status, stderr).toBe(0);
    reports = JSON.parse(stdout);
  }, 300_000);

  it('has every other auth scenario of the suite', () => expect(scenarios).toHaveLength(17));

  it.each(scenarios)('passes the client scenario %s', (name) => {
    expect(reports[name]).toMatchObject({ status: 0, ...(unusual[name] ?? usual) });
    expect(reports[name]?.output).toMatch(PASSED);
  });
});

function expectToPass(scenario: string): void {
  const args = ['client', '--command', CLIENT, '--scenario', scenario, '--timeout', '120000'];
  const { status, stdout, stderr, error } = spawnSync('unshare', [...ISOLATED, ...SUITE, ...args], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  expect(error).toBeUndefined();
  expect(stdout + stderr).toMatch(PASSED);
  expect(status, stdout + stderr).toBe(0);
}
