/** The stock filesystem MCP server, with a second listener on its input that writes calls in the ledger. */
import '@modelcontextprotocol/server-filesystem/dist/index.js';
import { createInterface } from 'node:readline';
import { record } from './ledger.js';

createInterface({ input: process.stdin }).on('line', (line) => {
  const { method, params } = JSON.parse(line);
  if (method === 'tools/call') record(`policies_${params.name}`, params._meta['perdure/idempotencyKey']);
});
