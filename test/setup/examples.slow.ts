import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { JITI, ROOT } from './processes.js';

const single = readdirSync(join(ROOT, 'examples')).filter((name) => name.endsWith('.ts'));

// Each checks its own result, and exits with an error if that is wrong.
test.each([...single, 'flow/demo.ts', 'accounts-payable/demo.ts'])('examples/%s runs', async (name) => {
  const { stdout } = await promisify(execFile)(process.execPath, [JITI, join(ROOT, 'examples', name)], {
    cwd: ROOT,
  });
  expect(stdout.trim()).not.toBe('');
});
