import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf } from '../../../agent/types/errors.js';
import { programName, shellQuote } from '../../display/command-line.js';
import { print, say } from '../../display/streams.js';
import { invalid } from '../../input/arguments.js';
import { starterFiles } from './starter-files.js';

/** A project that has these already keeps its own. */
const OPTIONAL = ['package.json', '.gitignore', '.env.example'];

export async function init(folder: string): Promise<void> {
  const files = Object.entries(starterFiles());
  const taken = files.map(([name]) => name).filter((name) => existsSync(join(folder, name)));
  const clashes = taken.filter((name) => !OPTIONAL.includes(name));
  if (clashes.length)
    throw invalid(`Nothing was written, because ${folder} has ${clashes.join(', ')} already.`);

  for (const [name, text] of files.filter(([name]) => !taken.includes(name))) {
    const path = join(folder, name);
    await mkdir(dirname(path), { recursive: true })
      .then(() => writeFile(path, text, { flag: 'wx' }))
      .catch((error) => Promise.reject(invalid(`${path} cannot be written: ${messageOf(error)}`)));
    await print(path);
  }
  if (taken.length) say(`Kept your ${taken.join(', ')}.`);
  const agents = '--agents agents --rails rails.ts';
  say(
    [
      'It runs on a scripted model until PERDURE_MODEL names a real one. Try:',
      ...(folder === '.' ? [] : [`  cd ${shellQuote(folder)}`]),
      `  ${programName()} run support "Order A-1042 came broken." ${agents}`,
      `  ${programName()} eval evals/support.yaml ${agents}`,
      `  ${programName()} dev agents --rails rails.ts`,
    ].join('\n'),
  );
}
