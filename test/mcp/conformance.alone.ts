import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const SUITE = [process.execPath, 'node_modules/@modelcontextprotocol/conformance/dist/index.js'];
const CLIENT = 'node node_modules/jiti/lib/jiti-cli.mjs test/mcp/fixtures/conformance-client.ts';
// The suite's servers listen on every interface, so it gets a network that has only loopback.
const ISOLATED = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];

// The suite allows a reconnect to be 200 ms late, which a busy machine can exceed.
const TIMED = { retry: 2 };

it.each([
  'initialize',
  'tools_call',
  'elicitation-sep1034-client-defaults',
  'auth/client-credentials-basic',
  'auth/client-credentials-jwt',
])('passes the client scenario %s', expectToPass);

it('passes the client scenario sse-retry', TIMED, () => expectToPass('sse-retry'));

function expectToPass(scenario: string): void {
  const args = ['client', '--command', CLIENT, '--scenario', scenario, '--timeout', '120000'];
  const { status, stdout, stderr, error } = spawnSync('unshare', [...ISOLATED, ...SUITE, ...args], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  expect(error).toBeUndefined();
  expect(stdout + stderr).toMatch(/Passed: ([1-9]\d*)\/\1, 0 failed, 0 warnings/);
  expect(status, stdout + stderr).toBe(0);
}
