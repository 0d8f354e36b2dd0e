/**
 * Compiles each `ts` block of the given pages, or of README.md and docs/*.md, as a module of its own against
 * the built package. A block that starts with `// name.ts` can be imported by the others as `./name.js`.
 */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

interface Block {
  page: string;
  /** The line of the page on which the code starts. The first line is 1. */
  line: number;
  code: string;
}

/** Matches fenced blocks of every language, so that a `ts` block quoted inside another block is not compiled. */
const FENCED = /^[ \t]*(`{3,}|~{3,})[ \t]*(\w*).*\n([\s\S]*?)(?:^[ \t]*\1[`~]*[ \t]*$|(?![\s\S]))/gm;

function blocksOf(page: string): Block[] {
  const text = readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(FENCED)]
    .filter(([, , language]) => language === 'ts' || language === 'typescript')
    .map(({ index, 3: code = '' }) => ({ page, line: text.slice(0, index).split('\n').length + 1, code }));
}

const given = process.argv.slice(2);
const manual = () => readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []));
const pages = given.length ? given : ['README.md', ...manual()];
const problems: string[] = [];

const modules = new Map<string, Block>();
for (const [index, block] of pages.flatMap(blocksOf).entries()) {
  const name = /^\s*\/\/ ([\w.-]+\.ts)\b/.exec(block.code)?.[1] ?? `~${index}.ts`;
  const first = modules.get(name);
  if (first) problems.push(`${block.page}:${block.line}: ${name} is also at ${first.page}:${first.line}.`);
  else modules.set(name, block);
}
if (modules.size === 0) problems.push('No ts block was found.');

// Inside the package, the name `perdure` resolves through its exports to dist, as it does for a user.
const temp = fileURLToPath(new URL('../temp', import.meta.url));
mkdirSync(temp, { recursive: true });
const folder = mkdtempSync(join(temp, 'docs-'));
for (const [name, { code }] of modules) writeFileSync(join(folder, name), code);

const program = ts.createProgram(
  [...modules.keys()].map((name) => join(folder, name)),
  {
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2024.d.ts'],
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
    strict: true,
    noUncheckedIndexedAccess: true,
    verbatimModuleSyntax: true,
    skipLibCheck: true,
    noEmit: true,
  },
);
for (const { file, start = 0, messageText } of ts.getPreEmitDiagnostics(program)) {
  const block = file && modules.get(basename(file.fileName));
  const place = block && `${block.page}:${block.line + file.getLineAndCharacterOfPosition(start).line}`;
  problems.push(`${place ?? file?.fileName ?? 'tsc'}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`);
}
rmSync(folder, { recursive: true });

for (const problem of problems) console.error(problem);
if (problems.length) process.exitCode = 1;
else console.log(`The ${modules.size} ts blocks compile.`);
