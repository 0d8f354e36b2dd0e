import { temporalProvider } from '@temporalio/ai-sdk/workflow';
import { proxyActivities } from '@temporalio/workflow';
import { generateText, stepCountIs, tool } from 'ai';
import { z } from 'zod';

const { fetchPage } = proxyActivities({ startToCloseTimeout: '1m' });

export async function steps({ prompt }) {
  const { text } = await generateText({
    model: temporalProvider.languageModel('gpt-6.1-sol'),
    prompt,
    tools: {
      fetch: tool({
        inputSchema: z.object({ step: z.int(), bytes: z.int() }),
        execute: (args) => fetchPage(args),
      }),
    },
    stopWhen: stepCountIs(10_000),
  });
  return text;
}
