import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { openMemory } from '../../src/activities/memory/memory.js';
import { collectGarbage } from '../../src/store/maintenance/collect-garbage.js';
import { deleteTree } from '../../src/store/maintenance/deletion.js';
import { exportTrees } from '../../src/store/maintenance/export.js';
import { importTrees } from '../../src/store/maintenance/import.js';
import { begin, linesOf, newKey, rawText, readAll, tablesInUse, wholeRun } from './made-up-runs.js';
import { log, open } from './opening.js';

/** Changes an export, and gives it the checksum that it then needs. */
function forged(lines: string[], from: string, to: string): string[] {
  const body = lines.slice(0, -1).join('').replace(from, to);
  return [body, JSON.stringify({ sha256: createHash('sha256').update(body).digest('hex') })];
}

export function archiveContract(fresh: () => Promise<string>): void {
  test('an import under other keys reads the same, however it is cut up and however often it is made', async () => {
    const [source, target] = [await open(await fresh(), [newKey()]), await open(await fresh(), [newKey()])];
    await wholeRun(source, 'other', 'unrelated');
    await begin(source, 'r');
    await source.writeRun('r', async (writer) => {
      for (let n = 0; n < 300; n++) await writer.emit({ type: 'warning', step: 1, message: `${n}` });
    });
    await log(source, 'Odd \0 \ud83d \u2028 😀');
    await wholeRun(source, 'r', 'canary', 'two');
    await openMemory(source, { run: 'r' }).set('clé', 'canary');
    const lines = await linesOf(source, 'r', 'r');
    expect(lines.join('')).not.toContain('unrelated');

    const bytes = Buffer.from(`\ufeff${lines.join('').replaceAll('\n', '\r\n')}`);
    const pieces = Array.from({ length: Math.ceil(bytes.length / 7) }, (_, n) =>
      bytes.subarray(7 * n, 7 * n + 7),
    );
    const outcomes = await Promise.all([importTrees(target, pieces), importTrees(target, lines)]);
    expect(outcomes).toContainEqual({ imported: ['r'], skipped: [] });
    expect(outcomes).toContainEqual({ imported: [], skipped: ['r'] });
    expect(await collectGarbage(target)).toEqual({ items: 0, bytes: 0 });
    expect(await readAll(target, 'r')).toEqual(await readAll(source, 'r'));
    expect(await openMemory(target, { run: 'r' }).get('clé')).toMatchObject({ value: 'canary' });
    expect(await rawText(target)).not.toContain('canary');
  });

  test('a collection in the middle of an import takes none of it', async () => {
    const [source, target] = [await open(await fresh()), await open(await fresh())];
    await wholeRun(source, 'r', ...Array.from({ length: 30 }, (_, n) => `word${n}`));
    const lines = await linesOf(source, 'r');
    async function* slowly() {
      yield* lines.slice(0, -1);
      expect(await tablesInUse(target)).toContain('blobs');
      await collectGarbage(target);
      yield* lines.slice(-1);
    }
    await importTrees(target, slowly());
    expect(await readAll(target, 'r')).toEqual(await readAll(source, 'r'));
  });

  test('a file that is cut short, damaged or in conflict adds no run', async () => {
    const [source, target] = [await open(await fresh()), await open(await fresh())];
    await wholeRun(source, 'first', 'one');
    await wholeRun(source, 'second', 'two');
    const lines = await linesOf(source, 'first', 'second');
    const text = lines.join('');
    const bad: [string[], RegExp][] = [
      ...lines.map((_, n): [string[], RegExp] => [lines.slice(0, n), /cut short|empty/]),
      [[text.slice(0, -20)], /cut short/],
      [lines.toSpliced(3, 1), /checksum/],
      [[text.replace('"attempts":1', '"attempts":2')], /checksum/],
      [[text, text], /goes on after/],
      [['{"a":1}\n'], /not an export/],
      [[text.replace('"version":1', '"version":2')], /version 2.*Upgrade/],
      [forged(lines, 'State of one', 'State of won'), /does not match its hash/],
      [forged(lines, '"run_id":"second"', '"run_id":"first"'), /rows of work/],
      [forged(lines, '"completed"', '"running"'), /rows of runs/],
    ];
    for (const [chunks, reason] of bad) await expect(importTrees(target, chunks)).rejects.toThrow(reason);
    await wholeRun(target, 'second', 'two');
    await expect(importTrees(target, lines)).rejects.toThrow('has another run with the id "second"');
    await deleteTree(target, 'second');
    await collectGarbage(target);
    expect(await tablesInUse(target)).toEqual([]);
  });

  test('a live run is not exported, and nor is one that is deleted halfway', async () => {
    const store = await open(await fresh());
    await wholeRun(store, 'r', 'one');
    await begin(store, 'live');
    await expect(exportTrees(store, ['r', 'live']).next()).rejects.toMatchObject({ code: 'run_live' });
    const exporting = async () => {
      for await (const line of exportTrees(store, ['r']))
        if (line.includes('"table":"work"')) await deleteTree(store, 'r');
    };
    await expect(exporting()).rejects.toThrow('deleted while it was being exported');
  });
}
