import { defineConfig } from 'vitest/config';
import slow from '../../scripts/vitest.slow.config.js';

export default defineConfig({ ...slow, test: { ...slow.test, include: ['test/package/*.package.ts'] } });
