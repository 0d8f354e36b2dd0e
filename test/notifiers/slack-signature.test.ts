import { createHmac } from 'node:crypto';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { readVerifiedBody } from '../../src/notifiers/slack/verify-request.js';

// This is the worked example of Slack's page "Verifying requests from Slack".
const SECRET = '8f742231b10e8888abcd99yyyzzz85a5';
const TIMESTAMP = 1531420618;
const SIGNATURE = 'v0=a2114d57b48eac39b9ad189dd8316235a7b4a8d21a10bd27519666489c69b503';
const BODY =
  'token=xyzz0WbapA4vBCDEFasx0q6G&team_id=T1DC2JH3J&team_domain=testteamnow&channel_id=G8PSS9T3V&channel_name=foobar&user_id=U2CERLKJA&user_name=roadrunner&command=%2Fwebhook-collect&text=&response_url=https%3A%2F%2Fhooks.slack.com%2Fcommands%2FT1DC2JH3J%2F397700885554%2F96rGlfmibIGlgcZRskXaIFfN&trigger_id=398738663015.47445629121.803a0bc887a14d10d2c447fce8b6703c';

function read({
  body = BODY,
  timestamp = String(TIMESTAMP),
  signature = SIGNATURE,
  secrets = [SECRET],
} = {}) {
  const headers = { 'x-slack-request-timestamp': timestamp, 'x-slack-signature': signature };
  return readVerifiedBody(new Request('http://localhost/', { method: 'POST', headers, body }), secrets);
}

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: TIMESTAMP * 1000 }));
afterEach(() => void vi.useRealTimers());

test("accepts Slack's example, with any of the secrets", async () => {
  expect(await read({ secrets: ['the new secret', SECRET] })).toBe(BODY);
});

test.each([
  ['the same form in other bytes', { body: BODY.replace('%2F', '%2f') }],
  ['another timestamp', { timestamp: String(TIMESTAMP + 1) }],
  ['a timestamp that is no number', { timestamp: 'now' }],
  ['another secret', { secrets: ['another secret'] }],
  ['a short signature', { signature: SIGNATURE.slice(0, -2) }],
  ['no signature', { signature: '' }],
])('refuses %s', async (_, change) => {
  await expect(read(change)).rejects.toMatchObject({ status: 401 });
});

test.each([301, -301])('refuses a request that is %i seconds old', async (seconds) => {
  vi.setSystemTime((TIMESTAMP + seconds) * 1000);
  await expect(read()).rejects.toThrow('five minutes');
});

test('refuses a large body, even if it is signed', async () => {
  const body = 'x'.repeat(512 * 1024 + 1);
  const signature = `v0=${createHmac('sha256', SECRET).update(`v0:${TIMESTAMP}:${body}`).digest('hex')}`;
  await expect(read({ body, signature })).rejects.toMatchObject({ status: 413 });
});
