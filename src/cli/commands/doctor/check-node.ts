import { createRequire } from 'node:module';
import type { Finding } from './finding.js';

export function checkNode(): Finding {
  const version = process.versions.node;
  const { engines } = createRequire(import.meta.url)('../../../../package.json');
  const oldest = engines.node.replace('>=', '');
  const about = { subject: 'Node', check: 'version' };
  return version.localeCompare(oldest, 'en', { numeric: true }) >= 0
    ? { ...about, status: 'pass', message: `It is ${version}.` }
    : { ...about, status: 'fail', message: `It is ${version}. Install Node ${oldest} or later.` };
}
