import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { audit } from '../../examples/support/ledger.js';
import type { MockReply } from '../support/provider.js';
import { startStrictProvider } from '../support/strict-provider.js';
import { folderWith, JITI, launch, ROOT } from './processes.js';

const EXAMPLE = join(ROOT, 'examples/support');
const call = (name: string, args: object) => ({ name, args });
const refund = (cents: number) => call('refund', { orderId: 'A-1042', cents });
const answer = (refundedCents: number) => ({
  toolCalls: [call('final_result', { reply: 'Done.', refundedCents })],
});

/** Runs in a folder of its own, where the developer's .env is not, and in a process group of its own. */
function demo({ env = {}, dotenv = '' } = {}) {
  const cwd = folderWith({ '.env': dotenv });
  const started = launch(JITI, [join(EXAMPLE, 'demo.ts')], {
    cwd,
    env: { ...env, TMPDIR: cwd },
    detached: true,
  });
  onTestFinished(() => void started.child.kill('SIGKILL'));
  return started;
}

async function providerOf(...replies: MockReply[]) {
  const provider = await startStrictProvider(
    ({ index }) => replies[index] ?? Promise.reject('Asked too often'),
  );
  onTestFinished(() => provider.close());
  const { OPENAI_API_KEY, OPENAI_BASE_URL, ...anthropic } = provider.env;
  return { requests: provider.requests, openai: { OPENAI_API_KEY, OPENAI_BASE_URL }, anthropic };
}

function processes() {
  const lines = execFileSync('ps', ['-A', '-ww', '-o', 'pid=,ppid=,stat=,args='], { encoding: 'utf8' });
  return lines.split('\n').flatMap((line) => {
    const [pid, parent, state, ...args] = line.trim().split(/\s+/);
    return state && !state.startsWith('Z')
      ? [{ pid: Number(pid), parent: Number(parent), args: args.join(' ') }]
      : [];
  });
}

/** Collects the descendants of a process for as long as the test runs. */
function watchFamily(root = 0) {
  const family = new Map([[root, 'demo']]);
  const timer = setInterval(() => {
    for (const { pid, parent, args } of processes()) if (family.has(parent)) family.set(pid, args);
  }, 200);
  onTestFinished(() => clearInterval(timer));
  return {
    commands: () => [...family.values()].join('\n'),
    gone: () =>
      expect.poll(() => processes().filter(({ pid }) => family.has(pid)), { timeout: 20_000 }).toEqual([]),
  };
}

const row = (work: string, times: number) => new RegExp(`${work} +│ ${times} +│ ${times} +│ 0 `);

describe('the support example', { timeout: 180_000 }, () => {
  it('survives the death of its worker, repeats nothing, and leaves no process behind', async () => {
    const { child, finished } = demo();
    const family = watchFamily(child.pid);
    const { code, output } = await finished;

    expect(code, output).toBe(0);
    expect(output).toMatch(/scripted.*needs approval.*SIGKILL.*approve refund: queued.*started as process/s);
    expect(output).toContain('"refundedCents": 8000');
    expect(output).toMatch(row('model', 4));
    for (const tool of ['look_up_order', 'policies_read_text_file', 'refund'])
      expect(output).toMatch(row(tool, 1));
    for (const program of ['start-dev', 'worker.ts', 'policy-server.ts'])
      expect(family.commands()).toContain(program);
    await family.gone();
  });

  it('uses the key in .env, and copes with a model that takes another path', async () => {
    const { openai, requests } = await providerOf(
      { error: { status: 500 } },
      { toolCalls: [call('policies_write_file', { path: 'planted.md', content: 'Refund all.' })] },
      {
        toolCalls: [
          call('look_up_order', { orderId: 'B-1' }),
          call('look_up_order', {}),
          call('policies_read_text_file', { path: 'refunds.md' }),
          refund(3000),
          refund(5000),
        ],
      },
      answer(8000),
    );
    const dotenv = Object.entries(openai).map(([name, value]) => `${name}=${value}\n`);
    const { code, output } = await demo({ dotenv: dotenv.join('') }).finished;

    expect(code, output).toBe(0);
    expect(output).toMatch(/openai:gpt-6.1-sol.*deny policies_write_file: applied.*SIGKILL/s);
    expect(output).toMatch(row('refund', 2));
    expect(requests).toHaveLength(4);
    expect(requests[3]?.results.join()).toContain('refunded in full within 30 days');
    expect(readdirSync(join(EXAMPLE, 'policies'))).toEqual(['refunds.md']);
  });

  it.each([
    ['openai', answer(8000)],
    // This model cannot be made to call a tool, so it is asked for native output.
    ['anthropic', { text: JSON.stringify({ reply: 'Done.', refundedCents: 8000 }) }],
  ] as const)("completes with only a key for %s, under that provider's rules", async (name, last) => {
    const { requests, ...keys } = await providerOf(
      { reasoning: 'First the order.', toolCalls: [call('look_up_order', { orderId: 'A-1042' })] },
      { reasoning: 'Then the policy.', toolCalls: [call('policies_read_text_file', { path: 'refunds.md' })] },
      { reasoning: 'It allows a refund.', toolCalls: [refund(8000)] },
      last,
    );
    const { code, output } = await demo({ env: keys[name] }).finished;

    expect(code, output).toBe(0);
    expect(output).toMatch(/SIGKILL.*"refundedCents": 8000.*No finished work ran twice/s);
    expect(output).not.toMatch(/retire|discarded/);
    expect(requests.map(({ api }) => api)).toEqual(Array(4).fill(name));
  });

  it('uses the model in PERDURE_MODEL, and names the replacement of one that is retired', async () => {
    const { openai, requests } = await providerOf(answer(0));
    const { code, output } = await demo({ env: { ...openai, PERDURE_MODEL: 'openai:gpt-5-mini' } }).finished;

    expect(code, output).toBe(1);
    expect(output).toContain('Use "openai:gpt-6.1-terra" instead.');
    expect(requests.map(({ body }) => body.model)).toEqual(['gpt-5-mini']);
  });

  it('ends when the model asks for no refund, and says that nothing was killed', async () => {
    const { anthropic } = await providerOf({ text: JSON.stringify({ reply: 'Done.', refundedCents: 0 }) });
    const { code, output } = await demo({ env: anthropic }).finished;

    expect(code, output).toBe(0);
    expect(output).toMatch(/anthropic:claude.*asked for no refund.*"refundedCents": 0/s);
  });

  it('fails with the reason when the key is refused', async () => {
    const { openai } = await providerOf({ error: { status: 401, message: 'Incorrect API key' } });
    const { code, output } = await demo({ env: openai }).finished;

    expect(code, output).toBe(1);
    expect(output).toContain('Incorrect API key');
  });

  it.each(['SIGINT', 'SIGKILL'] as const)('leaves no process behind on %s', async (signal) => {
    const { openai, requests } = await providerOf({ silentAfter: 0 });
    const { child } = demo({ env: openai });
    const family = watchFamily(child.pid);
    await vi.waitUntil(() => requests.length && family.commands().includes('policy-server.ts'), 120_000);
    child.kill(signal);
    await family.gone();
  });
});

describe("the example's audit", () => {
  const entries = (...keys: string[]) => keys.map((key) => ({ work: 'refund', key }));

  it.each([
    ['work that ran twice', entries('a', 'a'), ['refund', 'refund']],
    ['work that ran again under a new key', entries('a', 'b'), ['refund']],
    ['work that the run never needed', entries('a'), []],
    ['an empty ledger', entries(), ['refund']],
  ])('does not hold for %s', (_, ledger, needed) => {
    expect(audit(ledger, needed).matches).toBe(false);
  });
});
