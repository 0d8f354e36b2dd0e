import type { Command } from 'commander';
import type { Duration } from '../../../agent/types/policies.js';
import { type DataFlags, duration, filled, JSON_FLAG, RAILS_FLAG } from '../../flags/common.js';
import { CONTEXT_FLAG, MODEL_FLAG } from '../../flags/run.js';

export interface DoctorFlags extends DataFlags {
  rails?: string;
  context?: string;
  model?: string;
  timeout: Duration;
}

export function addDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check Temporal, the store, MCP servers and models, with a few real requests')
    .argument('[file]', 'a module that exports agents, a profile, or a folder of profiles', filled)
    .option(...CONTEXT_FLAG)
    .option(...MODEL_FLAG)
    .option(...RAILS_FLAG)
    .option('--timeout <duration>', 'time for all the checks, of which one may take a third', duration, '60s')
    .option(...JSON_FLAG)
    .action(async (file, flags) => (await import('./doctor.js')).doctor(file, flags));
}
