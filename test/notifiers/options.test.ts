import { randomBytes } from 'node:crypto';
import { emailNotifier } from 'perdure/email';
import { slackNotifier } from 'perdure/slack';
import { webhookNotifier } from 'perdure/webhooks';
import { expect, test } from 'vitest';
import { toEditable } from '../../src/console/text/exact.js';
import { loadPeer } from '../../src/notifiers/load-peer.js';
import { visibleJson } from '../../src/notifiers/visible-text.js';

const secret = 'hush'.repeat(8);
const links = { url: 'https://agents.example.com', secret };
const ann = { name: 'ann', roles: ['approve'], email: 'ann@example.com', slackId: 'UANN' };
const email = (more: object) => () =>
  emailNotifier({ smtp: 'smtp://127.0.0.1', from: 'pay@example.com', people: [], links, ...more });
const slack = (more: object) => () =>
  slackNotifier({ token: 'xoxb-1', signingSecret: secret, people: [], ...more });
const webhook = (more: object) => () =>
  webhookNotifier({ url: links.url, secret: `whsec_${randomBytes(24).toString('base64')}`, ...more });

test.each([
  ['a short link secret', email({ links: { ...links, secret: [secret, 'hush'] } }), '32 characters or more'],
  ['no link secret', email({ links: { ...links, secret: [] } }), '32 characters or more'],
  ['links without TLS', email({ links: { ...links, url: 'http://agents.example.com' } }), 'an https URL'],
  ['a pool of connections', email({ smtp: 'smtp://me:hush@127.0.0.1?pool=true' }), 'no "pool"'],
  [
    'a sender of two lines',
    email({ from: 'a@example.com\r\nBcc: b@example.com' }),
    'from must be an address',
  ],
  [
    'two addresses for a person',
    email({ people: [{ ...ann, email: 'a@example.com,b@example.com' }] }),
    'one address',
  ],
  ['a misspelt tenant', email({ people: [{ ...ann, tennant: 'acme' }] }), 'tennant'],
  ['an undefined tenant', email({ people: [{ ...ann, tenant: undefined }] }), 'leave it out'],
  [
    'two names for an address',
    email({ people: [ann, { ...ann, name: 'a', email: 'Ann@example.com' }] }),
    'same email',
  ],
  [
    'two names for an account',
    slack({ people: [ann, { name: 'a', roles: [], slackId: 'UANN' }] }),
    'same slackId',
  ],
  [
    'one name for two people',
    slack({ people: [ann, { name: 'ANN', roles: [], tenant: 'acme' }] }),
    'same name',
  ],
  ['a missing token', slack({ token: undefined }), 'bot token'],
  ['a token with a line break', slack({ token: 'xoxb-hush\n' }), 'bot token'],
  ['an empty signing secret', slack({ signingSecret: '' }), 'signing secret'],
  ["a channel's name", slack({ postTo: '#finance' }), 'the id of a channel'],
  ['a short webhook secret', webhook({ secret: 'whsec_hush' }), '24 to 64 random bytes'],
  ['a password in an endpoint', webhook({ url: 'https://me:hush@example.com' }), 'a user name or a password'],
])('refuses %s, and repeats no secret', (_, define, message) => {
  expect(define).toThrow(message);
  expect(define).not.toThrow('hush');
});

test('two tenants may each have a person of one name', () => {
  expect(slack({ people: ['acme', 'globex'].map((tenant) => ({ ...ann, tenant })) })().channel.name).toBe(
    'slack',
  );
});

test('a missing peer is named, with the command that installs it', () => {
  expect(() => loadPeer('slackNotifier', '@slack/absent')).toThrow(
    'slackNotifier needs the package @slack/absent, which is not installed. Run: npm install @slack/absent',
  );
});

test('the notifiers escape the same characters as the console', () => {
  const every = Array.from({ length: 0x3100 }, (_, code) => String.fromCodePoint(code)).join('');
  const text = `${every}\ufeff\ue000\u{e0041}\ud800`;
  expect(visibleJson(text)).toBe(toEditable(text));
  expect(JSON.parse(visibleJson(text))).toBe(text);
});
