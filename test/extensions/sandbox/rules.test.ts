import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { type SandboxOptions, sandbox } from 'perdure';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { BoundedOutput } from '../../../src/extensions/sandbox/bounded-output.js';
import { sandboxRulesSchema } from '../../../src/extensions/sandbox/options.js';
import { Masker } from '../../../src/extensions/sandbox/proxy/masker.js';
import { hostMatches, parseHostPattern, pathMatches } from '../../../src/extensions/sandbox/url-patterns.js';

const host = 'api.example.com';

test.each([
  [{ netwrok: [] }, 'netwrok'],
  [{ network: [{ host, path: ['/a'] }] }, '"path"'],
  [{ network: [{ host: `${host}/v1` }] }, 'network.0.host'],
  [{ network: [{ host: `user@${host}` }] }, 'network.0.host'],
  [{ network: [{ host: '*' }] }, 'network.0.host'],
  [{ network: [{ host, methods: ['TRACE'] }] }, 'methods.0'],
  [{ network: [{ host, paths: ['/a/**/b'] }] }, 'paths.0'],
  [{ network: [{ host, paths: ['/a?b=c'] }] }, 'paths.0'],
  [{ network: [{ host, credential: {} }] }, 'either env or secret'],
  [{ network: [{ host, credential: { env: 'A', header: 'Host' } }] }, 'the proxy sets itself'],
  [{ network: [{ host: '*.example.com', credential: { env: 'A' } }] }, 'without "*"'],
  [{ timeout: '2 minutes' }, 'timeout: Must be from 1ms to 24h'],
  [{ env: { 'A=B': 'c' } }, 'env'],
  [{ backend: {} }, 'run function'],
])('%j is refused', (options, words) => {
  expect(() => sandbox(options as SandboxOptions)).toThrow(words);
});

test('what a profile holds can be described, and given to the tool', () => {
  const rules = sandboxRulesSchema.parse({
    timeout: '1.5m',
    network: [{ host, credential: { env: 'TOKEN' } }],
  });
  expect(sandbox(rules).runtime.spec.description).toContain(`https://${host}: all paths (credentials`);
  const fields = Object.values(z.toJSONSchema(sandboxRulesSchema).properties ?? {});
  expect(fields).toEqual(Array(7).fill(expect.objectContaining({ description: expect.any(String) })));
});

test('a command is started once if it can change something outside', () => {
  const isOnce = (options: SandboxOptions) => sandbox(options).runtime.once;
  expect(
    [{}, { network: [{ host, methods: ['GET'] }] }, { network: [{ host }], once: false }].map(isOnce),
  ).toEqual([false, false, false]);
  expect(
    [{ approval: true }, { network: [{ host }] }, { network: [{ host, methods: ['PUT'] }] }].map(isOnce),
  ).toEqual([true, true, true]);
});

test.each([
  [host, 'API.example.com:443', true],
  [host, `${host}:8443`, false],
  [host, `http://${host}:443`, false],
  [host, `a.${host}`, false],
  ['*.example.com', 'a.b.example.com', true],
  ['*.example.com', 'example.com', false],
  ['*.example.com', 'badexample.com', false],
])('the host %s takes %s: %s', (rule, given, fits) => {
  const [pattern, origin] = [parseHostPattern(rule), parseHostPattern(given)];
  expect(pattern && origin && hostMatches(pattern, origin)).toBe(fits);
});

test.each([
  ['/a/**', ['/a', '/a/', '/a/b/c.txt', '/a/b%20c/', '/a/.git'], ['/ab', '/A/b', '//a/b', '/a//b', '/%61/b']],
  [
    '/a/**',
    [],
    ['..', '.', '%2e%2E', '.%2e', '%252e%252e', '..;', 'b;c', '..%20', '%EF%BC%8E%EF%BC%8E'].map(below),
  ],
  ['/a/**', [], ['b%2fc', 'b%5Cc', 'b\\c', 'b%00', 'b%3F', '%c0%ae', '%zz'].map(below)],
  ['/a/*/c', ['/a/b/c'], ['/a/c', '/a//c', '/a/b/b/c', '/a/b/c/', '/a/../c']],
  ['/projects/acme%2Fshop/**', ['/projects/acme%2Fshop/issues'], ['/projects/acme/shop']],
])('the path %s takes %j, and not %j', (pattern, taken, refused) => {
  expect([...taken, ...refused].filter((path) => pathMatches(pattern, path))).toEqual(taken);
});

function below(segment: string): string {
  return `/a/${segment}/x`;
}

test('output keeps its start and end, however it arrives', () => {
  fc.assert(
    fc.property(fc.array(fc.string({ maxLength: 30 })), (chunks) => {
      const output = new BoundedOutput(21);
      for (const chunk of chunks) output.add(Buffer.from(chunk));
      const all = chunks.join('');
      const cut = `${all.slice(0, 11)}\n[${all.length - 21} bytes left out]\n${all.slice(-10)}`;
      expect(output.text()).toBe(all.length > 21 ? cut : all);
    }),
  );
});

test('a secret is masked wherever a chunk ends, also when another begins it', async () => {
  const text = 'a\nsecret-one-and-more, secret-one';
  for (let cut = 1; cut < text.length; cut++) {
    const stream = new Masker(['secret-one', 'secret-one-and-more']).stream();
    stream.write(text.slice(0, cut));
    stream.end(text.slice(cut));
    expect(String(await buffer(stream))).toBe(`a\n${'*'.repeat(19)}, ${'*'.repeat(10)}`);
  }
});

test('a secret is masked in JSON, in a URL and in base64, and a whole line is not held back', () => {
  const secret = 'top/secret+"value"';
  const masker = new Masker([secret]);
  expect(masker.text(JSON.stringify(secret).replace('/', '\\/'))).toMatch(/^"\*+"$/);
  expect(masker.text(encodeURIComponent(secret))).toMatch(/^\*+$/);
  for (const before of ['', 'a', 'ab'])
    expect(masker.text(btoa(before + secret))).toMatch(/^.{0,3}\*+.{0,3}$/);
  const stream = masker.stream();
  stream.write('data: 1\n\n');
  expect(String(stream.read())).toBe('data: 1\n\n');
});
