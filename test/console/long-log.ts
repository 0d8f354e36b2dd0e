import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { openStore } from '../../src/store/store.js';

const USAGE = {
  requests: 1,
  toolCalls: 0,
  inputTokens: 1200,
  outputTokens: 40,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
  costUsd: 0.004,
  estimated: false,
};

/** Writes a finished run's events with the store's own writer, since taking that many steps would need minutes. */
export async function writeLongLog(path: string, id: string, steps: number): Promise<void> {
  const store = await openStore(path);
  try {
    await createRun(store, id, { agent: 'crawler', prompt: 'Read every page.' });
    await store.writeRun(id, async (writer) => {
      for (let step = 1; step <= steps; step++) {
        const reply = { step, attempt: 1, model: 'test:small' };
        const call = { step, callId: `call_${step}`, tool: 'read_page' };
        await writer.emit({ type: 'model-started', ...reply });
        await writer.emit({
          type: 'text-delta',
          ...reply,
          text: `Reading **page ${step}**. ${'It goes on. '.repeat((step * 7) % 30)}`,
        });
        await writer.emit({
          type: 'model-finished',
          ...reply,
          finishReason: 'tool_calls',
          usage: USAGE,
          latencyMs: 400 + (step % 9) * 90,
        });
        await writer.emit({ type: 'tool-started', ...call, attempt: 1, args: { page: step } });
        await writer.emit({
          type: 'tool-finished',
          ...call,
          outcome: 'success',
          content: `Text of page ${step}. ${'word '.repeat(200)}`,
        });
        writer.addUsage({ requests: 1, inputTokens: 1200, outputTokens: 40, costUsd: 0.004 }, reply.model);
      }
      writer.run.step = steps;
      await endRun(writer, { output: 'All pages are read.' });
    });
  } finally {
    await store.close();
  }
}
