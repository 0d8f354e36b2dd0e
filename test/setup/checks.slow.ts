/** Each test gives one of the project's own checks a fault, and expects the check to report it. */
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { folderWith, JITI, launch, ROOT, run, writeFiles } from './processes.js';

const ours = (path: string) => readFileSync(join(ROOT, path), 'utf8');

function projectWith(files: Record<string, string>): string {
  const folder = folderWith(files);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

describe('the import rules', () => {
  function cruise(rules: string, files: Record<string, string>) {
    const cwd = projectWith({
      'package.json': ours('package.json'),
      'tsconfig.json': ours('tsconfig.json'),
      ...files,
    });
    const config = join(ROOT, `scripts/import-rules/${rules}.cjs`);
    return run(join(ROOT, 'node_modules/.bin/depcruise'), ['src', '--config', config], { cwd });
  }

  it('catch imports that point the wrong way', async () => {
    const { code, output } = await cruise('layers', {
      'src/agent/types/upward.ts': "import '../loop/upward.js';",
      'src/agent/loop/upward.ts': "import '../../schema/upward.js';",
      'src/schema/upward.ts': "import '../files/upward.js';",
      'src/files/upward.ts': "import '../agent/define/upward.js';",
      'src/agent/define/upward.ts': "import '../../store/upward.js';",
      'src/store/upward.ts':
        "import type { Step } from '../activities/model/step.js'; export type Row = Step;",
      'src/activities/model/step.ts': 'export type Step = 1;',
      'src/activities/run/create.ts': '',
      'src/client/wrong.ts': "import '../activities/model/step.js';",
      'src/client/allowed.ts': "import '../activities/run/create.js';",
      'src/extensions/skills/sideways.ts': "import '../sandbox/shell.js';",
      'src/extensions/sandbox/shell.ts': '',
      'src/cli/commands/show.ts': "import '../../activities/model/step.js';",
      'src/cli/commands/doctor/allowed.ts': "import '../../../activities/model/step.js';",
      'src/console/page.ts': "import '../agent/types/upward.js';",
      'src/extensions/novel/part.ts': "import '../../agent/types/upward.js';",
    });
    expect(code).not.toBe(0);
    for (const folder of ['agent/types', 'agent/loop', 'schema', 'files', 'agent/define', 'store'])
      expect(output).toContain(`layer-${folder.replace('/', '-')}: src/${folder}/upward.ts`);
    expect(output).toContain('layer-client: src/client/wrong.ts');
    expect(output).toContain('layer-extensions-skills: src/extensions/skills/sideways.ts');
    expect(output).toContain('layer-cli: src/cli/commands/show.ts');
    expect(output).toContain('server-code-in-the-console: src/console/page.ts');
    expect(output).toContain('part-without-a-layer: src/extensions/novel/part.ts');
    expect(output).not.toContain('allowed.ts');
  });

  it('catch packages and dynamic imports where they do not belong', async () => {
    const { code, output } = await cruise('layers', {
      'src/agent/types/schemas.ts': "import 'zod';",
      'src/agent/loop/disk.ts': "import 'node:fs';",
      'src/workflows/lazy.ts': "await import('../agent/loop/disk.js');",
      'src/activities/index.ts': "import '@temporalio/activity';",
      'src/activities/tool/call.ts': "import '@temporalio/activity';",
      'src/models/dev.ts': "import 'fast-check'; import './absent.js';",
      'src/server/events.ts': "import '@ag-ui/core';",
      'src/notifiers/eager.ts': "import 'nodemailer';",
    });
    expect(code).not.toBe(0);
    expect(output).toContain('package-in-the-lowest-layers: src/agent/types/schemas.ts');
    expect(output).toContain('package-in-the-lowest-layers: src/agent/loop/disk.ts');
    expect(output).toContain('dynamic-import-in-the-sandbox: src/workflows/lazy.ts');
    expect(output).toContain('temporal-in-the-engine: src/activities/tool/call.ts');
    expect(output).toContain('not-a-dependency: src/models/dev.ts');
    expect(output).toContain('unresolved: src/models/dev.ts');
    expect(output).toContain('ag-ui-at-run-time: src/server/events.ts');
    expect(output).toContain('optional-peer-at-run-time: src/notifiers/eager.ts');
    expect(output).not.toContain('src/activities/index.ts');
  });

  it('catch every cycle, except one of types between the listed files', async () => {
    const typeFrom = (path: string) => `import type { T as Other } from '${path}'; export type T = Other[];`;
    const { code, output } = await cruise('layers', {
      'src/store/hen.ts': "import './egg.js';",
      'src/store/egg.ts': "import './hen.js';",
      'src/models/outer.ts': typeFrom('./pipeline/inner.js'),
      'src/models/pipeline/inner.ts': typeFrom('../outer.js'),
      'src/client/hen.ts': typeFrom('./egg.js'),
      'src/client/egg.ts': typeFrom('./hen.js'),
      'src/agent/define/agent.ts': typeFrom('./tool.js'),
      'src/agent/define/tool.ts': typeFrom('./agent.js'),
    });
    expect(code).not.toBe(0);
    expect(output).toContain('cycle-at-run-time: src/store/');
    expect(output).toContain('cycle-across-folders: src/models/');
    expect(output).toContain('unlisted-cycle: src/client/');
    expect(output).not.toMatch(/(cycle-at-run-time|cycle-across-folders): src\/client\//);
    expect(output).not.toContain('src/agent/define/');
  });

  it('catch what is loaded through other modules, and allow types and lazy imports', async () => {
    const { code, output } = await cruise('loading', {
      'src/workflows/entry.ts': "import '@temporalio/workflow'; import '../agent/types/schemas.js';",
      'src/workflows/defining.ts': "import '../agent/define/tool.js';",
      'src/agent/define/tool.ts': '',
      'src/workflows/typed.ts':
        "import type { Shape } from '../agent/types/schemas.js'; export type T = Shape;",
      'src/agent/types/schemas.ts': "import 'zod'; import 'node:fs'; export type Shape = 1;",
      'src/index.ts': "import './models/eager.js';",
      'src/models/eager.ts': "import 'openai'; await import('@anthropic-ai/sdk');",
      'src/client.ts': "import '@temporalio/worker'; import '@modelcontextprotocol/client';",
    });
    expect(code).not.toBe(0);
    expect(output).toContain('impure-workflow: src/workflows/entry.ts → node_modules/zod/');
    expect(output).toMatch(/impure-workflow: src\/workflows\/entry.ts → (node:)?fs/);
    expect(output).toContain('impure-workflow: src/workflows/defining.ts → src/agent/define/tool.ts');
    expect(output).toContain('heavy-entry-point: src/index.ts → node_modules/openai/');
    expect(output).toContain('heavy-entry-point: src/client.ts → node_modules/@temporalio/worker/');
    expect(output).toContain('heavy-entry-point: src/client.ts → node_modules/@modelcontextprotocol/');
    expect(output).not.toMatch(/typed\.ts|anthropic|@temporalio\/workflow/);
  });
});

it('reports a change to a type that is not exported, and rejects a type that contains any', async () => {
  const declaring = (type: string) => ({
    'dist/index.d.ts': `interface Hidden {\n/** Of any length. */\nid: ${type}\n}\nexport declare function find(): Hidden;\nexport {};`,
  });
  const cwd = projectWith({
    'package.json': JSON.stringify({ name: 'sample', exports: { '.': { types: './dist/index.d.ts' } } }),
    // Checking the declarations of Node and of the standard library would take most of this test's time.
    'api-extractor.json': ours('api-extractor.json').replace('"strict": true', '$&, "skipLibCheck": true'),
    ...declaring('string'),
  });
  const report = (...args: string[]) => run(JITI, [join(ROOT, 'scripts/api-report.ts'), ...args], { cwd });
  expect(await report('--update')).toMatchObject({ code: 0 });

  writeFiles(cwd, declaring('any'));
  const { code, output } = await report();
  expect(code).toBe(1);
  expect(output).toContain('api/sample.api.md is out of date');
  expect(output).toContain('exposes "any": id: any');
});

it('names the page and line of an example that does not compile', async () => {
  const block = (...lines: string[]) => ['# Title', '', '```ts', ...lines, '```', ''].join('\n');
  const cwd = projectWith({
    'one.md': block('// shop.ts', "export { defineAgent } from 'perdure';"),
    'two.md': block(
      "import { defineAgent } from './shop.js';",
      "defineAgent({ name: 7, model: 'openai:gpt-5' });",
    ),
  });
  const { code, output } = await run(JITI, [join(ROOT, 'scripts/check-docs.ts'), 'one.md', 'two.md'], {
    cwd,
  });
  expect(code).toBe(1);
  expect(output.trim()).toBe("two.md:5: Type 'number' is not assignable to type 'string'.");
});

describe('the CI script', () => {
  /** Runs the real script with shell functions in place of its tools, so that nothing is installed or tested. */
  function startCi(tools: string) {
    const cwd = folderWith({ '.ci/run': ours('.ci/run'), 'tools.sh': `command() { :; }; ${tools}` });
    return { cwd, ...launch('bash', ['.ci/run'], { cwd, env: { BASH_ENV: 'tools.sh' } }) };
  }

  /** Runs `script` as the stage `npm test`, under the real `timeout`. Every other stage succeeds at once. */
  const inPlaceOfTests = (script: string) =>
    `timeout() { [[ \${*:3} != 'npm test' ]] || BASH_ENV= exec timeout "$1" "$2" bash -c '${script}'; }`;

  /** A process that has ended stays listed as a zombie until its parent collects it. */
  const isRunning = async (pid: string) => /^[^Z]/.test((await run('ps', ['-o', 'stat=', '-p', pid])).stdout);

  it('runs every stage after one has failed, repeats the output of that stage, and then fails', async () => {
    const { code, output } = await startCi('timeout() { echo "$*"; [[ $* != *lint ]]; }').finished;
    expect(code).toBe(1);
    expect(output).toMatch(/npm start.*The end of "lint"\n[^\n]*npm run lint\n\n=== Summary/s);
    expect(output).toMatch(/Summary.*lint +\d+s +FAILED.*example +\d+s +ok/s);
  });

  it('succeeds when every stage does, and ends a process that a stage left behind', async () => {
    const { cwd, finished } = startCi(inPlaceOfTests('sleep 60 & echo -n $! >pid'));
    const { code, output } = await finished;
    expect(code, output).toBe(0);
    await expect.poll(() => isRunning(readFileSync(join(cwd, 'pid'), 'utf8'))).toBe(false);
  });

  it('ends the running stage when it is interrupted', async () => {
    const { cwd, child, finished } = startCi(inPlaceOfTests('echo -n $$ >pid; exec sleep 60'));
    const pid = () => readFileSync(join(cwd, 'pid'), 'utf8');
    await expect.poll(() => isRunning(pid())).toBe(true);
    child.kill('SIGTERM');
    expect((await finished).output).not.toContain('slow tests');
    await expect.poll(() => isRunning(pid())).toBe(false);
  });
});
