import { fileURLToPath } from 'node:url';
import { NativeConnection, Worker } from '@temporalio/worker';
import OpenAI from 'openai';

const openai = new OpenAI({ maxRetries: 0 });

/** Reads a streamed reply, and keeps nothing. The provider counts the tool results to find the step. */
async function readReply(prompt, step) {
  const results = Array(step).fill({ type: 'function_call_output', call_id: 'call', output: '' });
  const input = [{ role: 'user', content: prompt }, ...results];
  let last;
  for await (const event of await openai.responses.create({ model: 'gpt-6.1-sol', input, stream: true }))
    last = event.type;
  if (last !== 'response.completed') throw new Error(`The reply ended with ${last}.`);
}

const worker = await Worker.create({
  connection: await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS }),
  taskQueue: process.env.PERDURE_TASK_QUEUE,
  workflowsPath: fileURLToPath(new URL('./workflows.mjs', import.meta.url)),
  activities: { async nothing() {}, readReply },
  // Perdure's default. The SDK's own default of 100 would make half of 200 runs wait.
  maxConcurrentActivityTaskExecutions: 200,
});
await worker.run();
