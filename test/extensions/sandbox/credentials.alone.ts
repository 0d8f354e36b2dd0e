import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { failureOf } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { exec, runCommands, startService } from './rig.js';

// Every name leads to loopback, and no query leaves this process.
vi.mock('node:dns', () => ({
  lookup: (_name: string, _options: object, done: (error: null, found: object[]) => void) =>
    done(null, [{ address: '127.0.0.1', family: 4 }]),
}));

const SECRET = 'sk-test-4f9a1c77e2b0';
const MASKED = '*'.repeat(SECRET.length);
const credential = { env: 'SERVICE_TOKEN' };
const status = (args: string) => `curl -s -o /dev/null -w '%{http_code} ' ${args}`;

beforeEach(() => void vi.stubEnv('SERVICE_TOKEN', SECRET));
afterEach(() => vi.unstubAllEnvs());

test('curl and Python reach an HTTPS service with a credential that they never see', async () => {
  const { url, port, rule, arrivals } = await startService();
  const named = { ...rule, host: `localhost:${port}`, credential: { ...credential, header: 'X-Api-Key' } };
  const run = await runCommands(
    { network: [{ ...rule, credential }, named] },
    `curl -sS -H 'Authorization: mine' -d cents=5 '${url}/refunds?dry=1'`,
    `python3 -c "
import ssl, urllib.request as r
strict = ssl.create_default_context(); strict.verify_flags |= ssl.VERIFY_X509_STRICT
print(r.urlopen('https://localhost:${port}/orders', context=strict).read().decode(), end='')"`,
    'env; cat /proc/*/environ /proc/*/cmdline /run/perdure/ca.pem',
  );
  expect(run.outputs.slice(0, 2)).toEqual(['ok\n', 'ok\n']);
  expect(arrivals).toMatchObject([
    { line: 'POST /refunds?dry=1', body: 'cents=5', headers: { authorization: `Bearer ${SECRET}` } },
    { line: 'GET /orders', headers: { 'x-api-key': SECRET } },
  ]);
  expect(JSON.stringify(run)).not.toContain(SECRET);
});

test('git clones with a password from a file', async () => {
  const folder = await scratch();
  const commit = 'git -c user.name=ops -c user.email=ops@example.com commit -qm First';
  await exec('sh', ['-c', `git init -q; echo hello > a; git add a; ${commit}; git update-server-info`], {
    cwd: folder,
  });
  await writeFile(join(folder, 'token'), `${SECRET}\n`);
  vi.stubEnv('GIT_TOKEN_FILE', join(folder, 'token'));
  const { url, rule } = await startService({
    async respond({ url = '', headers }, response) {
      if (headers.authorization !== `Basic ${btoa(`ops:${SECRET}`)}`) return response.writeHead(401).end();
      const file = await readFile(join(folder, url.replace(/\?.*/, ''))).catch(() => undefined);
      return response.writeHead(file ? 200 : 404).end(file);
    },
  });
  const network = [{ ...rule, paths: ['/.git/**'], credential: { env: 'GIT_TOKEN', username: 'ops' } }];
  expect((await runCommands({ network }, `git clone -q ${url}/.git shop && cat shop/a`)).outputs).toEqual([
    'hello\n',
  ]);
});

test('another host, port, scheme, method or path is refused, and so is going round the proxy', async () => {
  const [{ url, port, rule, lines }, other] = [await startService(), await startService()];
  const refused = [
    ...[`${url}/admin`, `-X DELETE ${url}/orders/1`, `http://127.0.0.1:${port}/orders/1`],
    ...['../admin', '%2e%2e/admin', '..%2fadmin', '/admin', '..;/admin', '1?_method=DELETE'].map(
      (rest) => `--path-as-is '${url}/orders/${rest}'`,
    ),
    ...['Host: other.test', 'X-HTTP-Method-Override: DELETE', 'X_Original_URL: /admin'].map(
      (header) => `-H '${header}' ${url}/orders/1`,
    ),
    `-H 'Connection: Upgrade' -H 'Upgrade: websocket' ${url}/orders/1`,
  ];
  const { results, outputs } = await runCommands(
    { network: [{ ...rule, methods: ['GET'], paths: ['/orders/**'], credential }] },
    [...refused, `${url}/orders/1`].map(status).join(';'),
    `curl -s ${other.url}/orders/1 https://localhost:${port}/orders/1 --noproxy ''`,
    `curl -sk --noproxy '*' ${url}/orders/1`,
  );
  expect(outputs[0]).toBe(`${'403 '.repeat(refused.length)}200 `);
  expect(results[0]?.notes).toContain(`GET ${url}/admin was refused: no rule allows this method and path.`);
  expect(results[1]?.notes).toEqual(
    [other.url, `https://localhost:${port}`].map((host) => `${host} was refused: no rule allows this host.`),
  );
  expect(results[2]?.exitCode).toBe(7);
  expect([lines(), other.lines()]).toEqual([['GET /orders/1'], []]);
});

test('a credential goes only with its own rule, and not after a redirect', async () => {
  const other = await startService({ plain: true });
  const { url, rule, arrivals } = await startService({
    respond: (_, response) => response.writeHead(302, { location: `${other.url}/?token=${SECRET}` }).end(),
  });
  const network = [{ ...rule, paths: ['/private'], credential }, rule, other.rule];
  await runCommands({ network }, `curl -sL ${url}/private ${url}/public`);
  expect(arrivals.map(({ headers }) => headers.authorization)).toEqual([`Bearer ${SECRET}`, undefined]);
  expect(other.lines()).toEqual(Array(2).fill(`GET /?token=${MASKED}`));
  expect(JSON.stringify(other.arrivals)).not.toContain(SECRET);
});

test('a rule that says http:// sends its secret in the clear, and a body stays a body', async () => {
  const { url, rule, arrivals } = await startService({ plain: true });
  const network = [
    { ...rule, credential: { secret: ({ agent }: { agent: string }) => `token-of-${agent}` } },
  ];
  await runCommands({ network }, `curl -s -X GET -H 'Transfer-Encoding: chunked' -d text ${url}`);
  expect(arrivals).toMatchObject([
    { line: 'GET /', body: 'text', headers: { authorization: 'Bearer token-of-ops' } },
  ]);
});

test('a service whose certificate is not trusted is sent nothing', async () => {
  const { url, arrivals } = await startService();
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  const { outputs } = await runCommands({ network: [{ host: url, credential }] }, `curl -sk ${url}`);
  expect([outputs[0], arrivals]).toEqual([expect.stringContaining('SELF_SIGNED_CERT'), []]);
});

test('a caFile that cannot be read fails the run', async () => {
  const network = [{ host: 'service.test', caFile: join(await scratch(), 'missing.pem') }];
  expect((await failureOf(runCommands({ network }, 'true'))).message).toContain('missing.pem cannot be read');
});

test('a wildcard does not lead to a private address', async () => {
  const { port, arrivals } = await startService({ plain: true });
  const network = [{ host: `http://*.service.test:${port}` }];
  const { outputs } = await runCommands({ network }, `curl -s http://a.service.test:${port}`);
  expect([outputs[0], arrivals]).toEqual([expect.stringContaining('has a private address'), []]);
});

test('a secret that a service gives back is masked', async () => {
  const { url, rule, arrivals } = await startService({
    respond({ url = '' }, response) {
      const encoding = url.slice(1);
      if (encoding === 'split') {
        response.writeHead(200, SECRET, { 'x-seen': SECRET, 'set-cookie': 'session=1' });
        response.write(SECRET.slice(0, 7), () => response.end(SECRET.slice(7)));
      } else {
        response.setHeader('content-encoding', encoding);
        response.end((encoding === 'br' ? brotliCompressSync : gzipSync)(SECRET));
      }
    },
  });
  const { outputs } = await runCommands(
    { network: [{ ...rule, credential }] },
    `curl -si -r 0-3 ${url}/split`,
    `curl -s --compressed ${url}/gzip ${url}/br`,
    `curl -s ${url}/unknown`,
  );
  expect(outputs[0]).toContain(`x-seen: ${MASKED}\r\n`);
  expect(outputs[0]).toContain(`\r\n\r\n${MASKED}`);
  expect(outputs[0]).not.toMatch(/sk-test|session/);
  expect(outputs.slice(1)).toEqual([
    MASKED + MASKED,
    expect.stringContaining('cannot be checked for secrets'),
  ]);
  expect(arrivals[0]?.headers).not.toHaveProperty('range');
});

test('a secret that cannot be had is reported without its value, and nothing is sent', async () => {
  const { url, rule, arrivals } = await startService();
  vi.stubEnv('BROKEN', `${SECRET}\nmore`);
  const network = [
    { env: 'UNSET' },
    { env: 'BROKEN' },
    { secret: () => Promise.reject(new Error(SECRET)) },
  ].map((credential, index) => ({ ...rule, paths: [`/${index}`], credential }));
  const run = await runCommands({ network }, `curl -s ${url}/0 ${url}/1 ${url}/2`);
  expect(run.outputs[0]).toMatch(/Neither UNSET nor UNSET_FILE.*\n.*BROKEN must give.*\n.*function threw/);
  expect(JSON.stringify(run)).not.toContain(SECRET);
  expect(arrivals).toEqual([]);
});

test('a large download arrives whole, and one that breaks off is not taken for whole', async () => {
  const { url, rule } = await startService({
    respond(request, response) {
      if (request.url === '/large') response.end(Buffer.alloc(20_000_000, 'x'));
      else if (request.url === '/cut') response.write('part\n', () => response.destroy());
      else response.destroy();
    },
  });
  const { results } = await runCommands(
    { network: [{ ...rule, credential }] },
    `curl -s ${url}/large | wc -c`,
    `curl -s ${url}/cut`,
    status(`${url}/silent`),
  );
  expect(results[0]?.output).toBe('20000000\n');
  expect(results[1]?.exitCode).not.toBe(0);
  expect(results[2]).toMatchObject({
    output: '502 ',
    notes: [expect.stringContaining('It may have arrived')],
  });
});
