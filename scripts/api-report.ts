/** Compares the reports in api/ with the built package in the working directory. `--update` rewrites them. */
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';

const CONFIG = resolve('api-extractor.json');
const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8')) as {
  name: string;
  exports: Record<string, { types?: string }>;
};
const newReports = mkdtempSync(join(tmpdir(), 'perdure-api-'));
const problems: string[] = [];

function configFor(entry: string, types: string): ExtractorConfig {
  const base = ExtractorConfig.loadFile(CONFIG);
  return ExtractorConfig.prepare({
    configObject: {
      ...base,
      mainEntryPointFilePath: resolve(types),
      apiReport: {
        ...base.apiReport,
        enabled: true,
        reportFileName: name + entry.slice(1).replaceAll('/', '-'),
        reportFolder: newReports,
        reportTempFolder: newReports,
      },
    },
    configObjectFullPath: CONFIG,
    packageJsonFullPath: resolve('package.json'),
  });
}

// The config gives the compiler every entry point, so all the reports can share one compilation.
let compilerState: CompilerState | undefined;
for (const [entry, { types }] of Object.entries(exports)) {
  if (!types) continue;
  const config = configFor(entry, types);
  compilerState ??= CompilerState.create(config);
  Extractor.invoke(config, {
    localBuild: true,
    compilerState,
    messageCallback(message) {
      message.handled = true;
      if (message.logLevel === ExtractorLogLevel.Error || message.logLevel === ExtractorLogLevel.Warning)
        problems.push(message.formatMessageWithLocation(process.cwd()));
    },
  });
}

const reportsIn = (folder: string) => readdirSync(folder).filter((file) => file.endsWith('.api.md'));
mkdirSync('api', { recursive: true });
if (process.argv.includes('--update')) {
  for (const file of reportsIn('api')) rmSync(join('api', file));
  cpSync(newReports, 'api', { recursive: true });
}

const read = (path: string) => (existsSync(path) ? readFileSync(path, 'utf8').replaceAll('\r\n', '\n') : '');
const files = new Set([...reportsIn(newReports), ...reportsIn('api')]);
for (const file of files) {
  const [committed, generated] = [join('api', file), join(newReports, file)];
  if (read(committed) !== read(generated)) {
    spawnSync('git', ['--no-pager', 'diff', '--no-index', committed, generated], { stdio: 'inherit' });
    problems.push(`api/${file} is out of date. If the change is meant, run: npm run api`);
  }
  // A comment may use the word "any". Block comments are blanked and not removed, to keep the line numbers.
  const code = read(generated).replace(/^\s*\/\*.*?\*\//gms, (comment) => comment.replace(/[^\n]/g, ''));
  for (const [index, line] of code.split('\n').entries()) {
    if (/\bany\b/.test(line.replace(/(["']).*?\1|\/\/.*|^>.*/g, '')))
      problems.push(`api/${file}:${index + 1} exposes "any": ${line.trim()}`);
  }
}
rmSync(newReports, { recursive: true });

for (const problem of problems) console.error(problem);
if (problems.length) process.exitCode = 1;
else console.log(`The ${files.size} API reports are up to date.`);
