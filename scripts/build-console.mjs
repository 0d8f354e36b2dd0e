// Bundles src/console into the four files in dist/console that the server serves.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const BUNDLED = ['preact', 'marked', 'eventsource-parser'];

const notices = BUNDLED.map((name) => {
  const licence = readFileSync(`${root}/node_modules/${name}/LICENSE`, 'utf8');
  return `/*! This file includes ${name}.\n\n${licence.replaceAll('*/', '* /')}*/`;
});

await build({
  absWorkingDir: root,
  entryPoints: {
    console: 'src/console/main.tsx',
    index: 'src/console/index.html',
    icon: 'src/console/icon.svg',
  },
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome123', 'firefox121', 'safari17.5'],
  banner: { js: notices.join('\n') },
  logLevel: 'warning',
});
