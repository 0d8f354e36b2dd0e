// Runs from a copy of this folder that has its own node_modules.
import { fileURLToPath } from 'node:url';
import { openai } from '@ai-sdk/openai';
import { AiSdkPlugin } from '@temporalio/ai-sdk';
import { NativeConnection, Worker } from '@temporalio/worker';

const worker = await Worker.create({
  connection: await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS }),
  taskQueue: process.env.PERDURE_TASK_QUEUE,
  plugins: [new AiSdkPlugin({ modelProvider: openai })],
  workflowsPath: fileURLToPath(new URL('./workflows.mjs', import.meta.url)),
  // A dependency of `ai` has dynamic imports, and a workflow cannot load the chunks that webpack would make of them.
  bundlerOptions: {
    webpackConfigHook: (config) => ({ ...config, output: { ...config.output, asyncChunks: false } }),
  },
  activities: { fetchPage: async ({ step, bytes }) => `${step} `.padEnd(bytes, 'x') },
  // Perdure's default. The SDK's own default of 100 would make half of 200 runs wait.
  maxConcurrentActivityTaskExecutions: 200,
});
await worker.run();
