import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync } from 'node:fs';
import { StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { fixtureServer, type Sighting } from './mcp-fixture.js';

// The test talks to this process through files in its working directory.
const plan = () => JSON.parse(readFileSync('plan.json', 'utf8'));
const saw = (sighting: Sighting) => appendFileSync('sightings.jsonl', `${JSON.stringify(sighting)}\n`);

saw({ what: 'start', pid: process.pid });
process.stdout.write('A banner.\n{"level":"info"}\n');
if (process.argv.includes('stubborn')) {
  const stay = 'process.on("SIGTERM", () => {}); setTimeout(() => {}, 60_000)';
  saw({ what: 'helper', pid: spawn(process.execPath, ['-e', stay], { stdio: 'inherit' }).pid });
  process.on('SIGTERM', () => {});
  setTimeout(() => {}, 60_000);
}
await fixtureServer(plan, saw, () => process.exit(3)).connect(new StdioServerTransport());
