import { PerdureError } from '../../../agent/types/errors.js';
import { isObject } from '../../../agent/types/json.js';
import { formatOf, readDatasetFile } from '../../../evals/dataset-file.js';
import { defineEval, type Evaluation } from '../../../evals.js';
import { invalidInput } from '../../input/arguments.js';
import { loadAgents } from '../../loader/load-agents.js';
import { loadModule } from '../../loader/load-module.js';
import type { EvalFlags } from './flags.js';

export function loadEvaluation(file: string, flags: EvalFlags): Promise<Evaluation> {
  if (formatOf(file)) return fromDataset(file, flags);
  if (/\.[cm]?[jt]sx?$/i.test(file)) return fromModule(file, flags);
  throw invalidInput(
    `${file} is neither a dataset (.yaml, .yml, .json, .jsonl) nor a TypeScript or JavaScript file.`,
  );
}

async function fromDataset(file: string, flags: EvalFlags): Promise<Evaluation> {
  if (flags.export) throw invalidInput(`--export is for a module, and ${file} is a dataset.`);
  const { agent: agentInFile, ...dataset } = await readDatasetFile(file);
  const name = flags.agent ?? agentInFile;
  if (flags.remote) {
    if (!name) throw invalidInput(`${file} names no agent. Add --agent NAME.`);
    return defineEval({ agent: name, ...dataset });
  }
  if (!flags.agents)
    throw invalidInput('A dataset needs the file that exports its agent. Add --agents FILE.');
  const exported = await loadAgents(flags.agents, flags);
  const [agent, ...otherMatches] = exported.filter((each) => name === undefined || each.name === name);
  const names = `It exports: ${exported.map((each) => each.name).join(', ')}.`;
  if (!agent)
    throw new PerdureError('unknown_agent', `${flags.agents} has no agent named "${name}". ${names}`);
  if (otherMatches.length && name === undefined)
    throw invalidInput(`Choose an agent of ${flags.agents} with --agent. ${names}`);
  return defineEval({ agent, agents: exported.filter((other) => other !== agent), ...dataset });
}

async function fromModule(file: string, flags: EvalFlags): Promise<Evaluation> {
  if (flags.agents || flags.agent)
    throw invalidInput(
      '--agents and --agent are for a dataset. An evaluation in a module has its own agent.',
    );
  const module = await loadModule(file);
  // CommonJS exports arrive as the default export's members.
  const members = Object.entries({ ...(isObject(module.default) && module.default), ...module });
  const found = members.filter(
    (member): member is [string, Evaluation] => isObject(member[1]) && member[1].kind === 'evaluation',
  );
  if (found.length === 0)
    throw invalidInput(`${file} exports no evaluation. Export one with: export default defineEval({ … })`);
  const chosen = found.filter(([name]) => flags.export === undefined || name === flags.export);
  const [only, ...others] = new Set(chosen.map(([, evaluation]) => evaluation));
  if (only && others.length === 0) return only;
  throw invalidInput(
    `Choose an evaluation of ${file} with --export. It has: ${found.map(([name]) => name).join(', ')}.`,
  );
}
