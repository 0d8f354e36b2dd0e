/**
 * Records the scenarios' histories and their store into a new folder under test/histories.
 * Existing folders must never change, because they hold what released versions wrote.
 */
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { connect } from 'perdure/client';
import { createWorker } from 'perdure/worker';
import { startTemporal } from '../dist/temporal/embedded/server.js';
import { fetchHistories } from '../dist/testing/histories.js';
import { playScenarios, scenarioFlow } from '../test/support/scenarios.js';

const [name] = process.argv.slice(2);
const folder = join('test/histories', name ?? '');
if (existsSync(folder)) throw new Error('Give the name of a new folder: npm run record -- NAME');

const home = mkdtempSync(join(tmpdir(), 'perdure-record-'));
// A low threshold makes one short run continue as new.
const server = await startTemporal({ settings: ['limit.historyCount.suggestContinueAsNew=80'] });
const options = { address: server.address, home };
const worker = await createWorker({ ...options, agents: [scenarioFlow], logLevel: 'error' });
const client = await connect(options);
void worker.run();
const runs = await playScenarios(client);
await new Promise((resolve) => setTimeout(resolve, 1000));
await worker.shutdown();

mkdirSync(folder, { recursive: true });
const storeContents: Record<string, unknown> = {};
for (const id of runs) {
  for (const [index, json] of (await fetchHistories(server.address, id)).entries()) {
    // Stack traces and workers' identities name the machine that made the recording.
    const scrub = (key: string, value: unknown) =>
      key === 'stackTrace'
        ? undefined
        : typeof value === 'string'
          ? value.replaceAll(hostname(), 'host')
          : value;
    writeFileSync(join(folder, `${id}-${index + 1}.json`), `${JSON.stringify(JSON.parse(json), scrub)}\n`);
  }
  const run = client.run(id);
  const events = [];
  for await (const event of run.events({ follow: false })) events.push(event);
  storeContents[id] = {
    status: await run.status(),
    messages: await run.messages(),
    waits: await run.waits({ all: true }),
    events,
  };
}
await client.close();
await server.stop();
writeFileSync(join(folder, 'store.db.gz'), gzipSync(readFileSync(join(home, 'store.db'))));
writeFileSync(join(folder, 'store-contents.gz'), gzipSync(JSON.stringify(storeContents)));
rmSync(home, { recursive: true });
