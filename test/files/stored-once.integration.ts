import { randomBytes } from 'node:crypto';
import Database from 'better-sqlite3';
import { defineAgent, file } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, failureOf, resultsOf, watchedTool } from '../support/agents.js';
import { QUICK, useTemporal } from '../support/temporal.js';
import { PNG, serveFiles } from './serve.js';

const temporal = useTemporal();
const downloads = { allowPrivate: true };

/** How many values in the whole store hold `text`. */
function copiesOf(text: string): number {
  const db = new Database(temporal.env.options.store, { readonly: true });
  const tables = db.prepare("select name from sqlite_master where type = 'table'").pluck().all();
  const cells = tables.flatMap((table) => db.prepare(`select * from "${table}"`).raw().all().flat());
  db.close();
  return cells.reduce<number>((count, cell) => count + String(cell).split(text).length - 1, 0);
}

test.each([256, 5000, 200_000])(
  'a file of %i bytes, in the prompts of two runs and in their tool results, is stored once',
  async (size) => {
    const data = Buffer.concat([PNG, randomBytes(size)], size);
    const site = await serveFiles((_, response) =>
      response.writeHead(site.requests.length === 1 ? 503 : 200).end(data),
    );
    const agent = defineAgent({
      name: 'scans',
      tools: [watchedTool('scan', { execute: () => file({ data, name: 'again.png' }) }).tool],
      model: scriptedModel([calling(call('scan')), 'The same.']),
    });
    const { start } = await temporal.serve(agent, { downloads, policies: { model: QUICK } });
    const stored = { mediaType: 'image/png', data: data.toString('base64') };

    for (const given of [file({ data }), file({ url: `${site.url}/scan` })]) {
      const run = await start({ prompt: ['Compare.', given] });
      await run.result();
      const messages = await run.messages();
      expect(messages[0]).toMatchObject({ parts: [{ text: 'Compare.' }, stored] });
      expect(resultsOf(messages)).toMatchObject([{ files: [stored] }]);
    }
    expect(copiesOf(stored.data.slice(-200))).toBe(1);
    // The 503, and one download for both steps.
    expect(site.requests).toHaveLength(2);
  },
);

test("a prompt's file that is gone fails the run without a retry", async () => {
  const site = await serveFiles((_, response) => response.writeHead(404).end());
  const { start } = await temporal.serve(defineAgent({ name: 'a', model: scriptedModel(['No.']) }), {
    downloads,
  });
  const run = await start({ prompt: [file({ url: site.url })] });
  expect(await failureOf(run.result())).toMatchObject({ code: 'file_failed', usage: { requests: 0 } });
  expect(site.requests).toHaveLength(1);
});
