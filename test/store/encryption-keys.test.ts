import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect, payloadCodec } from 'perdure/client';
import { afterEach, expect, test, vi } from 'vitest';
import { scratch } from '../support/scratch.js';
import { newKey } from './made-up-runs.js';

afterEach(() => void vi.unstubAllEnvs());

const payload = {
  metadata: { encoding: new TextEncoder().encode('json/plain') },
  data: Uint8Array.of(10, 0, 255),
};

test('the first key encrypts, any decrypts, and a plain payload passes', async () => {
  const [old, fresh, path] = [newKey(), newKey(), join(await scratch(), 'keys')];
  const sealed = await payloadCodec({ keys: [old] }).encode([payload]);
  await writeFile(path, `\ufeff${fresh}\r\n${old}\r\n`);
  vi.stubEnv('PERDURE_ENCRYPTION_KEYS_FILE', path);
  expect(await payloadCodec().decode([...sealed, payload])).toEqual([payload, payload]);
  const newer = await payloadCodec().encode([payload]);
  expect(await payloadCodec({ keys: [fresh] }).decode(newer)).toEqual([payload]);
  await expect(payloadCodec({ keys: [old] }).decode(newer)).rejects.toThrow('which this process lacks');
});

test.each([
  [{ PERDURE_ENCRYPTION_KEYS: '' }, undefined, 'is set, and holds no key'],
  [{ PERDURE_ENCRYPTION_KEYS: `${newKey()},hush` }, undefined, 'key number 2 is not 32 bytes'],
  [{ PERDURE_ENCRYPTION_KEYS_FILE: 'hush' }, undefined, 'cannot be read (ENOENT)'],
  [{ PERDURE_ENCRYPTION_KEYS: 'hush', PERDURE_ENCRYPTION_KEYS_FILE: 'hush' }, undefined, 'not both'],
  [{}, { keys: [] }, 'at least one key'],
  [{}, { keys: 'hush' }, 'at least one key'],
  [{}, { keys: [undefined] }, 'key number 1'],
  [{}, 'hush', 'needs an object'],
])('bad keys are refused without being quoted, case %#', async (env, encryption, reason) => {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const { message } = await connect({ store: ':memory:', encryption: encryption as never }).catch(
    (error) => error,
  );
  expect(message).toContain(reason);
  expect(message).not.toContain('hush');
});
