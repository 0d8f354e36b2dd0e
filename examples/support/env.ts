import { statSync } from 'node:fs';

if (statSync('.env', { throwIfNoEntry: false })?.isFile()) process.loadEnvFile();
