import { expect, onTestFinished, test, vi } from 'vitest';
import { rotateKeys } from '../../src/store/maintenance/rotate-keys.js';
import { begin, finish, newKey, rawText, readAll, takeStep, wholeRun } from './made-up-runs.js';
import { open } from './opening.js';

export function keysContract(fresh: () => Promise<string>): void {
  test('a store that began in the clear is encrypted, and moved to another key, beside writes and forks', async () => {
    const [location, first, second] = [await fresh(), newKey(), newKey()];
    const plain = await open(location);
    await wholeRun(plain, 'old', 'canary', 'canary2');
    const before = await readAll(plain, 'old');
    await expect(rotateKeys(plain)).rejects.toThrow('no key to encrypt with');
    // Reading with a key locks nobody out.
    expect(await readAll(await open(location, [newKey()]), 'old')).toEqual(before);
    await open(location);

    for (const keys of [[first], [second, first]]) {
      const [store, busy] = [await open(location, keys), await open(location, keys)];
      const forks = [1, 2, 3].map(async (n) => {
        const id = `fork-${keys.length}-${n}`;
        await begin(busy, id, { runId: 'old', from: 2 });
        await takeStep(busy, id, 'canary3');
        await finish(busy, id, 'canary4');
      });
      const [{ values }] = await Promise.all([rotateKeys(store), ...forks]);
      expect(values).toBeGreaterThan(20);
      expect(await rawText(store)).not.toContain('canary');
      expect((await rotateKeys(store)).values).toBe(0);
    }
    const last = await open(location, [second]);
    expect(await readAll(last, 'old')).toEqual(before);
    for (const id of ['fork-1-1', 'fork-2-3'])
      expect((await readAll(last, id)).steps[0]).toEqual(before.steps[0]);
  });

  test('a missing or wrong key is refused by its id, at the start or when it is met', async () => {
    const [location, key] = [await fresh(), newKey()];
    const early = await open(location);
    const store = await open(location, [key]);
    await wholeRun(store, 'r', 'one');
    const message = expect.stringContaining(`key ${store.keyring.writingId}, which this process lacks`);
    for (const keys of [[], [newKey()]])
      await expect(open(location, keys)).rejects.toMatchObject({ code: 'store_mismatch', message });
    await expect(readAll(early, 'r')).rejects.toMatchObject({ code: 'store_unavailable', message });
  });

  test('after a rotation, a process that was up with no key cannot write in the clear', async () => {
    const location = await fresh();
    const [early, keyed] = [await open(location), await open(location, [newKey()])];
    await wholeRun(keyed, 'sealed', 'one');
    await wholeRun(early, 'before', 'canary');
    await rotateKeys(keyed);
    const later = performance.now() + 2001;
    const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
    onTestFinished(() => clock.mockRestore());
    for (const id of ['after', 'again'])
      await expect(wholeRun(early, id, 'canary')).rejects.toMatchObject({ code: 'store_mismatch' });
    expect(await rawText(keyed)).not.toContain('canary');
  });

  test('a sealed value with any byte changed is refused', async () => {
    const { keyring } = await open(await fresh(), [newKey()]);
    const sealed = keyring.seal(Buffer.from('\n"Hello"'));
    expect(keyring.seal(Buffer.from('\n"Hello"'))).not.toEqual(sealed);
    for (let at = 1; at < sealed.length; at++) {
      expect(() => keyring.open(sealed.map((byte, n) => (n === at ? byte ^ 1 : byte)))).toThrow(
        /damaged|lacks/,
      );
      expect(() => keyring.open(sealed.subarray(0, at))).toThrow(/damaged|lacks/);
    }
  });
}
