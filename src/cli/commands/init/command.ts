import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { messageOf } from '../../../agent/types/errors.js';
import { programName, shellQuote } from '../../display/command-line.js';
import { print, printNotice } from '../../display/streams.js';
import { nonEmpty } from '../../flags/parsers.js';
import { invalidInput } from '../../input/arguments.js';

/** If one of these files exists, it is left as it is. Any other existing file stops the command. */
const OPTIONAL_FILES = ['package.json', '.gitignore', '.env.example'];

export function register(program: Command): void {
  program
    .command('init')
    .description('write a project that runs: a profile, its rails, a skill and an evaluation')
    .argument('[folder]', 'where to write it', nonEmpty, '.')
    .action(init);
}

async function init(folder: string): Promise<void> {
  const { starterFiles } = await import('./starter-files.js');
  const files = Object.entries(starterFiles());
  const existing = files.map(([name]) => name).filter((name) => existsSync(join(folder, name)));
  const clashes = existing.filter((name) => !OPTIONAL_FILES.includes(name));
  if (clashes.length)
    throw invalidInput(`Nothing was written, because ${folder} has ${clashes.join(', ')} already.`);

  for (const [name, text] of files.filter(([name]) => !existing.includes(name))) {
    const path = join(folder, name);
    await mkdir(dirname(path), { recursive: true })
      .then(() => writeFile(path, text, { flag: 'wx' }))
      .catch((error) => Promise.reject(invalidInput(`${path} cannot be written: ${messageOf(error)}`)));
    await print(path);
  }
  if (existing.length) printNotice(`Kept your ${existing.join(', ')}.`);
  const agents = '--agents agents --rails rails.ts';
  printNotice(
    [
      'It runs on a scripted model until PERDURE_MODEL names a real one. Try:',
      ...(folder === '.' ? [] : [`  cd ${shellQuote(folder)}`]),
      `  ${programName()} run support "Order A-1042 came broken." ${agents}`,
      `  ${programName()} eval evals/support.yaml ${agents}`,
      `  ${programName()} dev agents --rails rails.ts`,
    ].join('\n'),
  );
}
