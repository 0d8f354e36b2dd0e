import { afterEach, expect, test, vi } from 'vitest';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test('with no key, the retrieval example says that it uses stand-ins, and finds the right passage', async () => {
  vi.stubEnv('OPENAI_API_KEY', undefined);
  vi.stubEnv('PERDURE_FORBID_MODEL_REQUESTS', undefined);
  vi.spyOn(process, 'argv', 'get').mockReturnValue(['node', 'demo.ts']);
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  await import('../../../examples/retrieval/demo.js');
  expect(log.mock.calls.flat()).toEqual([
    expect.stringContaining('word counts stand in for embeddings'),
    expect.stringContaining('a script stands in for the model'),
    expect.stringContaining('Question: My item arrived broken.'),
    expect.stringContaining('A broken item is refunded in full'),
  ]);
});
