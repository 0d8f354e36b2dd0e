/** Fails if a file names a retired or unlisted model. It checks the given files, or all that the project ships. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { staleModelsIn } from './model-names.js';

const FOLDERS = ['src', 'docs', 'examples'];
const FILES = ['README.md', '.env.example', 'Dockerfile', 'docker-compose.yml'];
/** The catalog names retired models in order to describe them. */
const EXEMPT = /^src\/models\/catalog\/|\.png$/;

const shipped = () =>
  FOLDERS.flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name))
    .filter((file) => !EXEMPT.test(file))
    .concat(FILES);

const given = process.argv.slice(2);
const files = given.length ? given : shipped();
const problems = files.flatMap((file) =>
  staleModelsIn(readFileSync(file, 'utf8')).map(({ line, problem }) => `${file}:${line}: ${problem}`),
);
console.log(problems.join('\n') || `${files.length} files name only current models.`);
process.exitCode = problems.length ? 1 : 0;
