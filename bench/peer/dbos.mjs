// A plain agent loop on DBOS. Runs from a copy of this folder that has its own node_modules.
import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { DBOS } from '@dbos-inc/dbos-sdk';
import OpenAI from 'openai';

const WRITE_EVERY_MS = 100;
const openai = new OpenAI({ maxRetries: 0 });
const parameters = { type: 'object', properties: { step: { type: 'integer' }, bytes: { type: 'integer' } } };
const tools = [{ type: 'function', name: 'fetch', parameters }];

/** Returns the reply's items, and writes its tokens to the workflow's stream as they arrive. */
async function requestModel(input) {
  let [unwritten, writtenAt, output] = ['', performance.now(), undefined];
  for await (const event of await openai.responses.create({
    model: 'gpt-6.1-sol',
    input,
    tools,
    stream: true,
  })) {
    if (event.type === 'response.output_text.delta') unwritten += event.delta;
    if (event.type === 'response.completed') output = event.response.output;
    if (!unwritten || (!output && performance.now() - writtenAt < WRITE_EVERY_MS)) continue;
    writtenAt = performance.now();
    await DBOS.writeStream('tokens', unwritten);
    unwritten = '';
  }
  return output;
}

const fetchPage = async ({ step, bytes }) => `${step} `.padEnd(bytes, 'x');

const agent = DBOS.registerWorkflow(async function agent(prompt) {
  const input = [{ role: 'user', content: prompt }];
  for (;;) {
    const items = await DBOS.runStep(() => requestModel(input), { name: 'model' });
    const call = items.find(({ type }) => type === 'function_call');
    if (!call) return items[0].content[0].text;
    const output = await DBOS.runStep(() => fetchPage(JSON.parse(call.arguments)), { name: 'fetch' });
    input.push(...items, { type: 'function_call_output', call_id: call.call_id, output });
  }
});

DBOS.setConfig({ name: 'bench', systemDatabaseUrl: process.env.DATABASE_URL });
await DBOS.launch();

const server = createServer(async (request, response) => {
  const prompt = await readText(request);
  const handle = await DBOS.startWorkflow(agent, { workflowID: request.url.slice(1) })(prompt);
  response.end(await handle.getResult().catch(String));
});
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
// Node writes a CPU profile only if the process exits by itself.
process.on('SIGTERM', () => process.exit());
