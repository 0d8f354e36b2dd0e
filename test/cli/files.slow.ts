import { afterAll, expect, test, vi } from 'vitest';
import type { RunEvent } from '../../src/agent/types/events.js';
import { Screen } from '../../src/cli/display/screen.js';
import { ProgressPrinter } from '../../src/cli/follow/progress.js';
import { readAttachment } from '../../src/cli/input/attachments.js';
import { readHistory } from '../../src/cli/input/history.js';
import { serveFiles } from '../files/serve.js';
import { Project, TEST_TIMEOUT_MS } from '../support/cli.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const project = new Project();
afterAll(() => project.close());

const AGENTS = `import { defineAgent } from 'perdure';
const request = async ({ messages }) => {
  const read = messages.flatMap((m) => m.parts).map((p) => p.text ?? Buffer.from(p.data, 'base64').toString());
  const citations = [{ url: 'https://example.com/', title: 'An\\u001b example' }];
  const parts = [{ type: 'text', text: read.join('|'), citations }, { type: 'file', mediaType: 'image/png', data: 'AAAA' }];
  return { parts, finishReason: 'stop' };
};
export default defineAgent({ name: 'reader', model: { provider: 'test', name: 'reader', request } });`;

test("run takes files and a history, and show gives back the transcript with the model's sources and files", async () => {
  const site = await serveFiles((_, response) => response.end('served'));
  project.write('agents.mjs', AGENTS);
  project.write('a.csv', Buffer.from('93fa967b', 'hex'));
  const earlier = { kind: 'request', parts: [{ part_kind: 'user-prompt', content: 'Earlier' }] };
  project.write('earlier.json', Buffer.from(`\ufeff${JSON.stringify([earlier])}`, 'utf16le'));

  const ran = await project.run([
    ...['run', 'reader', 'Read', '--id', 'r', '--agents', 'agents.mjs', '--history', 'earlier.json'],
    ...[
      '--file',
      'a.csv;type=text/csv;charset=shift_jis',
      '--file',
      `${site.url}/b`,
      '--allow-private',
      `other,${site.host}`,
    ],
  ]);
  expect(ran).toMatchObject({ code: 0, stdout: 'Earlier|Read|日本|served\n' });

  const [report, ...saved] = await Promise.all(
    [[], ['--json'], ['--format', 'pydantic-ai']].map(
      async (flags) => (await project.run(['show', 'r', ...flags])).stdout,
    ),
  );
  for (const shown of [ran.stderr, report]) {
    expect(shown).toContain('Source: An\\u001b example · https://example.com/');
    expect(shown).toContain('[file, image/png, 3 bytes]');
  }
  expect(JSON.parse(saved[1] ?? '')).toMatchObject([{ kind: 'request' }, { kind: 'response' }]);
  for (const json of saved) {
    project.write('saved.json', json);
    expect(await readHistory(project.path('saved.json'))).toEqual(JSON.parse(saved[0] ?? '').messages);
  }
});

test('a file that cannot be read is refused with the fix, before any run starts', async () => {
  project.write('legacy.csv', Buffer.from('93fa967b', 'hex'));
  expect(() => readAttachment(project.path('legacy.csv'))).toThrow(
    /not valid UTF-8.*--file '.*legacy\.csv;type=text\/csv; charset=/,
  );
  project.write('other.json', '[{"kind":"reply"}]');
  await expect(readHistory(project.path('other.json'))).rejects.toThrow(/other\.json .* at \[0]\.kind/);
});

test('a terminal shows the draft of an output until the reply has ended', () => {
  const written = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const progress = new ProgressPrinter(Object.assign(new Screen(), { terminal: true }), { steps: true });
  const delta = (text: string) => ({ type: 'output-delta', index: 0, text });
  for (const event of [delta('{"a":'), delta('"\x1b"}'), { type: 'model-finished' }])
    progress.show(event as RunEvent);
  const shown = written.mock.calls.map(([text]) => text).join('');
  written.mockRestore();
  expect(shown).toBe('{"a":"\\u001b"}\r\x1b[J');
});
