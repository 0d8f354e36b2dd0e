import { execFile } from 'node:child_process';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { alternate, type Figure, type Sizes } from './figures.js';
import { CLI, type Testbed } from './testbed.js';

const node = (...args: string[]) => promisify(execFile)(process.execPath, args);

export async function startUp(testbed: Testbed, { rounds }: Sizes): Promise<Figure[]> {
  const times = await alternate(rounds * 4, { bare: () => node('-e', ''), help: () => node(CLI, '--help') });
  const value = times.help / times.bare;

  const cache = join(testbed.folder, 'cache');
  const bundles = async () => {
    const names = (await readdir(join(cache, 'perdure'))).filter((name) => name.startsWith('workflow-'));
    return Promise.all(
      names.map(async (name) => `${name} ${(await stat(join(cache, 'perdure', name))).mtimeMs}`),
    );
  };
  const perdure = await testbed.perdure();
  await testbed.kill(perdure.worker);
  const written: string[][] = [];
  for (const _ of ['first', 'second']) {
    const worker = perdure.addWorker({ XDG_CACHE_HOME: cache });
    await perdure.run({ steps: 0 });
    await testbed.kill(worker, 'SIGTERM');
    written.push(await bundles());
  }
  await perdure.stop();
  const [first = [], second = []] = written;
  const rebuilt = second.filter((bundle) => !first.includes(bundle)).length;
  return [
    {
      name: '`perdure --help` against a bare `node`',
      value,
      unit: '×',
      target: { text: 'At most 3', met: value <= 3 },
    },
    {
      name: "Bundles that a worker's second start makes",
      value: rebuilt,
      unit: '',
      target: { text: 'None', met: first.length === 1 && rebuilt === 0 },
    },
  ];
}
