import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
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
const isFirstStart = readFileSync('sightings.jsonl', 'utf8').split('"start"').length === 2;
const input = new PassThrough();
process.stdin.on('end', () => input.end());
process.stdin.on('data', (chunk) => {
  const probed = chunk.includes('server/discover');
  if (probed && process.argv.includes('brittle')) process.exit(1);
  if (!(probed && isFirstStart && process.argv.includes('deaf'))) input.write(chunk);
});
const transport = new StdioServerTransport(input);
const server = () => fixtureServer(plan, saw, () => process.exit(3));
if (process.argv.includes('modern')) serveStdio(server, { legacy: 'reject', transport });
else await server().connect(transport);
