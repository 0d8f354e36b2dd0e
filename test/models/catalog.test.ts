import { defineAgent, defineModel, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test, vi } from 'vitest';
import { staleModelsIn } from '../../scripts/model-names.js';
import { RECOMMENDED_MODELS } from '../../src/agent/types/recommended-models.js';
import { CLAUDE_MODELS } from '../../src/models/catalog/anthropic.js';
import { GEMINI_MODELS } from '../../src/models/catalog/google.js';
import { OPENAI_MODELS } from '../../src/models/catalog/openai.js';
import { RETIREMENT_SCHEDULES } from '../../src/models/catalog/retirements.js';
import { SOURCES } from '../../src/models/catalog/rows.js';
import { retirementNotice } from '../../src/models/retirement.js';
import { serve as serveBridged } from './ai-sdk/server.js';
import { failureOf, sentTo, serveId } from './serve.js';

const prompt = 'Hi';
const tools = [{ name: 'a', parameters: { type: 'object' } }];

describe('a retired model', () => {
  test.each([
    ['openai:gpt-5', 'was retired on 2026-12-11. Use "openai:gpt-6.1-sol" instead.'],
    ['openai-chat:gpt-5-mini', 'was retired on 2026-12-11. Use "openai-chat:gpt-6.1-terra" instead.'],
    ['anthropic:claude-sonnet-4-5', 'was retired on 2026-11-30. Use "anthropic:claude-sonnet-5-5" instead.'],
    ['anthropic:claude-opus-4-5', 'is due to retire on 2027-01-22. Use "anthropic:claude-opus-5-5" instead.'],
    // Its maker named o3, which has been retired too.
    ['openai:o1-preview', 'Use "openai:gpt-6.1-sol" instead.'],
    ['github:openai/gpt-4.1', 'GitHub Models was retired on 2026-07-30.'],
  ])('%s is still sent, with a warning that says: %s', async (id, words) => {
    const { model, requests } = await serveId(id);
    const { text, warnings } = await requestModel(model, { prompt });
    expect([text, requests[0]?.body.model]).toEqual(['Done.', model.name]);
    expect(warnings).toEqual([expect.stringContaining(words)]);
  });

  test.each([
    ['google', 'on 2026-12-01. Use "google:gemini-3.5-flash-lite"'],
    ['google-cloud', 'on 2026-10-20. Use "google-cloud:gemini-3.8-flash"'],
  ] as const)('on %s follows the schedule of that API', async (prefix, words) => {
    const { model } = await serveBridged(prefix, undefined, { name: 'gemini-2.5-flash' });
    expect((await requestModel(model, { prompt })).warnings).toEqual([expect.stringContaining(words)]);
  });

  test("is known under the name that Google's own listing gives it", () => {
    expect(retirementNotice('google', 'models/gemini-2.0-flash')).toContain(
      'Use "google:gemini-3.5-flash-lite"',
    );
  });

  test('gets no warning from a host that sets its own dates', async () => {
    const { model } = await serveId('azure:gpt-5');
    expect((await requestModel(model, { prompt })).warnings).toEqual([]);
  });

  test('warns a run once, however many steps it takes', async () => {
    const { model } = await serveId('openai:gpt-5', ({ index }) => (index ? 'Done.' : { text: '' }));
    const { events, usage } = await runDirect(defineAgent({ name: 'old', model }), { prompt });
    expect(usage.requests).toBe(2);
    expect(events.filter(({ type }) => type === 'warning')).toHaveLength(1);
  });

  test('has its replacement named when the provider refuses it, and not for another failure', async () => {
    const { model } = await serveId('openai:gpt-5', ({ index }) => ({
      error: { status: index ? 500 : 404 },
    }));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      status: 404,
      retryable: false,
      message: expect.stringContaining('Use "openai:gpt-6.1-sol" instead.'),
    });
    expect((await failureOf(requestModel(model, { prompt }))).message).not.toContain('retired');
  });

  test('is never replaced by one that is retired too', () => {
    const advised = RETIREMENT_SCHEDULES.flatMap(({ providers: [provider = ''], retirements }) =>
      retirements.flatMap(({ names: [name = ''] }) => {
        const [, replacement] = /Use "[\w-]+:(.*)"/.exec(retirementNotice(provider, name) ?? '') ?? [];
        return replacement ? [retirementNotice(provider, replacement)] : [];
      }),
    );
    expect(new Set(advised)).toEqual(new Set([undefined]));
  });
});

describe('a model that is newer than the catalog', () => {
  test.each(['openai:gpt-7-nova', 'openai-chat:gpt-6.4-sol', 'openai:gpt-10'])(
    '%s is sent neither the effort none nor a sampling setting',
    async (id) => {
      const { body, raw } = await sentTo(id, { tools, settings: { thinking: false, temperature: 0 } });
      expect(raw).toMatch(/effort":"low"/);
      expect(body).not.toHaveProperty('temperature');
    },
  );

  test.each(['claude-opus-6', 'claude-sonnet-4-9', 'claude-saga-1'])(
    '%s is not forced, nor told not to think',
    async (name) => {
      const { body } = await sentTo(`anthropic:${name}`, {
        tools,
        toolChoice: 'required',
        settings: { thinking: false },
      });
      expect(body).toMatchObject({ tool_choice: { type: 'auto' }, thinking: { type: 'adaptive' } });
    },
  );
});

describe('the recommended models', () => {
  test.each(Object.values(RECOMMENDED_MODELS))(
    '%s has a checked row in the catalog, and is not retiring',
    (id) => {
      const { provider, name } = defineModel(id);
      const row = [...OPENAI_MODELS, ...CLAUDE_MODELS, ...GEMINI_MODELS].find(({ pattern }) =>
        pattern.test(name),
      );
      expect(row?.source).toBe(SOURCES.pydanticAi);
      expect(retirementNotice(provider, name)).toBeUndefined();
    },
  );

  test.each([
    ["model: 'openai:gpt-5'", /openai:gpt-5 is retired/],
    ['PERDURE_MODEL=anthropic:claude-opus-4-5', /due to retire/],
    ["vertex('gemini-2.5-flash')", /retired/],
    ['Try o3.', /o3 is retired/],
    ['openrouter:anthropic/claude-sonnet-4.5', /retired/],
    ['bedrock:us.anthropic.claude-sonnet-4-5-20250929-v1:0', /retired/],
    ['github:openai/gpt-6.1-sol', /service that is retired/],
    ['--throttle model:openai:gpt-5.4=8/s', /not in src\/agent\/types\/recommended-models/],
  ])('are all that may be named, so the check finds %s', (text, problem) => {
    expect(staleModelsIn(`Fine.\n${text}`)).toEqual([{ line: 2, problem: expect.stringMatching(problem) }]);
  });

  test('pass the check on any day', ({ onTestFinished }) => {
    vi.useFakeTimers({ now: new Date('2040-01-01') });
    onTestFinished(() => void vi.useRealTimers());
    expect(
      staleModelsIn(`${Object.values(RECOMMENDED_MODELS).join(' ')} gpt-5.6-sol, groq:openai/gpt-oss-120b.`),
    ).toEqual([]);
    expect(retirementNotice('anthropic', 'claude-opus-4-5')).toContain('is due to retire');
  });
});
