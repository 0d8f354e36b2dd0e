import { defineModel, requestModel } from 'perdure';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { installCommand, loadPackage } from '../../../src/models/providers/ai-sdk/connect.js';
import { failureOf, KEY, listen, NAMES, serve } from './server.js';
import { converse, type Prefix, RENDERERS } from './wire-formats.js';

const prompt = 'Hi';
const AWS = {
  AWS_ACCESS_KEY_ID: 'FAKEKEYID',
  AWS_SECRET_ACCESS_KEY: 'fake-secret',
  AWS_SESSION_TOKEN: 'fake-session',
};

function stub(variables: Record<string, string | undefined>): void {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}

beforeEach(() => {
  for (const name of Object.keys(process.env))
    if (/^(GOOGLE|GEMINI|AWS|BEDROCK|COHERE|CO)_/.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => vi.unstubAllEnvs());

test.each<[Prefix, string, string]>([
  ['google', 'GOOGLE_API_KEY', 'GOOGLE_BASE_URL'],
  ['google', 'GEMINI_API_KEY', 'GOOGLE_BASE_URL'],
  ['google-cloud', 'GOOGLE_CLOUD_API_KEY', 'GOOGLE_CLOUD_BASE_URL'],
  ['bedrock', 'AWS_BEARER_TOKEN_BEDROCK', 'AWS_ENDPOINT_URL_BEDROCK_RUNTIME'],
  ['cohere', 'CO_API_KEY', 'COHERE_BASE_URL'],
])('%s reads %s and %s', async (prefix, keyVariable, urlVariable) => {
  const { options, requests } = await listen(() => RENDERERS[prefix]({ text: 'Done.' }));
  stub({ [keyVariable]: KEY, [urlVariable]: options.baseUrl });
  expect((await requestModel(`${prefix}:${NAMES[prefix]}`, { prompt })).text).toBe('Done.');
  expect(JSON.stringify(requests[0]?.headers)).toContain(KEY);
});

test('a key comes from a function at each request, beside the headers', async () => {
  const keys = ['first-key', 'second-key'];
  const { model, requests } = await serve('google', undefined, {
    apiKey: () => keys.shift(),
    headers: { 'x-team': 'a' },
  });
  await requestModel(model, { prompt });
  await requestModel(model, { prompt });
  expect(requests.map(({ headers }) => `${headers['x-goog-api-key']} ${headers['x-team']}`)).toEqual([
    'first-key a',
    'second-key a',
  ]);
  expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
    message: expect.stringContaining('empty apiKey'),
  });
});

test("Bedrock signs with AWS's keys, and an error that quotes them is redacted", async () => {
  const { options, requests } = await listen(({ headers }, index) =>
    index
      ? { status: 403, body: { message: `Bad signature: ${headers['x-amz-security-token']}` } }
      : converse({ text: 'Done.' }),
  );
  stub({ ...AWS, AWS_DEFAULT_REGION: 'eu-west-1', BEDROCK_BASE_URL: options.baseUrl });
  await requestModel(`bedrock:${NAMES.bedrock}`, { prompt });
  expect(requests[0]?.headers.authorization).toMatch(
    /^AWS4-HMAC-SHA256 Credential=FAKEKEYID\/\d+\/eu-west-1\//,
  );
  expect((await failureOf(requestModel(`bedrock:${NAMES.bedrock}`, { prompt }))).message).toMatch(
    /signature: \[redacted\]$/,
  );
});

test.each([
  ['google', {}, 'GOOGLE_API_KEY'],
  ['cohere', {}, 'COHERE_API_KEY'],
  ['bedrock', {}, 'AWS_ACCESS_KEY_ID'],
  ['bedrock', AWS, 'AWS_REGION'],
])('%s with %j fails at once, naming %s', async (prefix, variables, missing) => {
  const { options, requests } = await listen(() => ({ body: {} }));
  stub(variables);
  const error = await failureOf(
    requestModel(defineModel(`${prefix}:m`, { baseUrl: options.baseUrl }), { prompt }),
  );
  expect(error).toMatchObject({ retryable: false, message: expect.stringContaining(missing) });
  expect(requests).toEqual([]);
});

test('a missing package is named, with the version that runs on this Node', async () => {
  const peer = { name: '@ai-sdk/not-installed', major: 3, factory: 'create' };
  expect(await failureOf(loadPackage('a:b', peer))).toMatchObject({
    retryable: false,
    message: `Model "a:b" needs the package @ai-sdk/not-installed, which is not installed. Run: ${installCommand(peer)}`,
  });
  expect(['20.19.0', '22.1.0'].map((node) => installCommand(peer, node))).toEqual([
    'npm install @ai-sdk/not-installed@3',
    'npm install @ai-sdk/not-installed@4',
  ]);
});

test('PERDURE_FORBID_MODEL_REQUESTS stops a request', async () => {
  const { model, requests } = await serve('google');
  stub({ PERDURE_FORBID_MODEL_REQUESTS: '1' });
  await expect(requestModel(model, { prompt })).rejects.toMatchObject({ code: 'model_requests_forbidden' });
  expect(requests).toEqual([]);
});
