import { inspect } from 'node:util';
import { defineAgent, defineTool } from 'perdure';
import { type OAuthServiceOptions, oauthService } from 'perdure/oauth';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, it } from 'vitest';
import { redactResponse } from '../../src/oauth/redact-response.js';

const base = { name: 'crm', redirectUrl: 'https://agents.example.com/oauth/callback' };
const issuer = 'https://login.example.com';

it.each<[Partial<OAuthServiceOptions>, string]>([
  [{ redirectUrl: undefined }, 'redirectUrl'],
  [{ redirectUrl: 'http://agents.example.com/oauth/callback' }, 'an https:// URL'],
  [{ tokenUrl: issuer }, 'both authorizationUrl and tokenUrl'],
  [{ tokenUrl: issuer, authorizationUrl: issuer }, 'needs a clientId'],
  [{ clientId: 'app', clientSecret: 'hush-secret' }, 'where the secret may be sent'],
  [{ issuer, clientId: 'app', clientSecret: '' }, 'clientSecret must be a string'],
  [{ authorizationParams: { state: 'fixed' } }, 'may not set "state"'],
])('refuses the options %j', (options, message) => {
  expect(() => oauthService({ ...base, ...options })).toThrow(message);
});

it('does not print its client secret', () => {
  const service = oauthService({ ...base, issuer, clientId: 'app', clientSecret: 'hush-secret' });
  expect(inspect(service) + JSON.stringify(service)).not.toContain('hush');
});

it.each([
  [{ issuer }, 'https://127.0.0.1/api', undefined, 'Start the run with a requester'],
  [{ issuer }, 'https://127.0.0.1/api', 'rita', 'only stored encrypted'],
  [{ issuer }, 'ftp://127.0.0.1/api', 'rita', 'sent only to an https:// URL'],
  [{}, 'https://127.0.0.1/api', 'rita', 'needs an issuer'],
])('says why it sends nothing with %j to %s for %s', async (options, url, requester, message) => {
  const service = oauthService({ ...base, ...options });
  const tools = [
    defineTool({ name: 'get', execute: async (_, ctx) => (await service.fetch(ctx, url)).status }),
  ];
  const agent = defineAgent({ name: 'clerk', model: scriptedModel([{ calls: [{ name: 'get' }] }]), tools });
  await expect(runDirect(agent, { prompt: 'Go', requester })).rejects.toThrow(message);
});

it('redacts a token in a response wherever the chunks are cut, and leaves other bytes alone', async () => {
  const bytes = Buffer.from('é hush-token, hush-tok');
  for (let cut = 0; cut <= bytes.length; cut++) {
    const body = ReadableStream.from([bytes.subarray(0, cut), bytes.subarray(cut)]);
    const response = redactResponse(new Response(body, { headers: { echo: 'hush-token' } }), ['hush-token']);
    expect([response.headers.get('echo'), await response.text()]).toEqual([
      '[redacted]',
      'é [redacted], hush-tok',
    ]);
  }
});
