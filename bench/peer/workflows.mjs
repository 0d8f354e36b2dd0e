import { TemporalProvider, temporalProvider } from '@temporalio/ai-sdk/workflow';
import { proxyActivities } from '@temporalio/workflow';
import { WorkflowStream } from '@temporalio/workflow-streams/workflow';
import { generateText, stepCountIs, streamText, tool } from 'ai';
import { z } from 'zod';

const { fetchPage } = proxyActivities({ startToCloseTimeout: '1m' });

const optionsFor = (provider, prompt) => ({
  model: provider.languageModel('gpt-6.1-sol'),
  prompt,
  tools: {
    fetch: tool({
      inputSchema: z.object({ step: z.int(), bytes: z.int() }),
      execute: (args) => fetchPage(args),
    }),
  },
  stopWhen: stepCountIs(10_000),
});

export async function steps({ prompt }) {
  return (await generateText(optionsFor(temporalProvider, prompt))).text;
}

export async function streamedSteps({ prompt }) {
  // The stream handles the signals in which the plugin sends the tokens.
  new WorkflowStream();
  // The limit on attempts makes a fault end the benchmark, which would otherwise hang.
  const provider = new TemporalProvider({
    languageModel: { streamingTopic: 'tokens', retry: { maximumAttempts: 3 } },
  });
  return await streamText(optionsFor(provider, prompt)).text;
}
